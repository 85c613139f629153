"""Choosing the cases of a test that `make test` runs."""

import pytest


def slow(*values):
    """One case of a parametrised test, marked as slow."""
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_except(values, *quick):
    """The cases of a test with one parameter, all marked as slow but those named."""
    assert set(quick) <= set(values)
    return [each if each in quick else slow(each) for each in values]
