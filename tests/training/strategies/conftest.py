import pytest

from tests.support.equations import Tasks


@pytest.fixture(scope="session")
def tasks(tmp_path_factory):
    return Tasks(tmp_path_factory.mktemp("tasks"))
