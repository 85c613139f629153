import pytest

from tests.support.rating import write_lit_photos


@pytest.fixture
def folder(tmp_path):
    return write_lit_photos(tmp_path / "photos", 40)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out"
