"""The examples in docstrings hold, and no loss, metric or config field goes without its explanation."""

import doctest
import inspect

import pytest

from hf_ciqa import metrics
from hf_ciqa.models import losses
from hf_ciqa.models.configuration_quality import QualityConfig
from hf_ciqa.registry import METHODS, config_class

CONFIGS = [QualityConfig, *map(config_class, METHODS)]
FUNCTIONS = [
    function
    for module in (losses, metrics)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if function.__module__ == module.__name__ and not name.startswith("_")
]


def assert_its_example_holds(documented):
    names = dict(vars(inspect.getmodule(documented)))
    example = doctest.DocTestParser().get_doctest(documented.__doc__, names, documented.__name__, None, 0)
    assert any(each.want for each in example.examples), "no example shows a value"
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_loss_or_metric_gives_its_shapes_and_an_example(function):
    assert "Shapes:" in function.__doc__
    assert_its_example_holds(function)


@pytest.mark.parametrize("config", CONFIGS)
def test_a_config_explains_every_field_and_gives_an_example(config):
    fields = set(inspect.get_annotations(config)) - {"choices"}
    assert {name for name in fields if f"\n    {name}: " not in inspect.getdoc(config)} == set()
    assert_its_example_holds(config)
