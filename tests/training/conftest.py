import pytest

from tests.support.datasets import write_miniatures


@pytest.fixture(scope="session")
def root(tmp_path_factory):
    """Miniature stand-ins of all eleven sets."""
    return write_miniatures(tmp_path_factory.mktemp("sets"))
