import datasets
import pytest

from tests.support.datasets import write_miniatures


@pytest.fixture(scope="session")
def miniatures(tmp_path_factory):
    """All eleven stand-ins. Tests that change a set write their own."""
    return write_miniatures(tmp_path_factory.mktemp("miniatures"))


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path_factory):
    monkeypatch.delenv("HF_CIQA_DATA", raising=False)
    monkeypatch.setattr(datasets.config, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path_factory.getbasetemp() / "datasets-cache")
