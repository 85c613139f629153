import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sample_data():
    """The folder with real label files and sample images, which the repository may not hold."""
    folder = os.environ.get("HF_CIQA_SAMPLE_DATA")
    if not folder:
        pytest.skip("HF_CIQA_SAMPLE_DATA is not set")
    return Path(folder).resolve(strict=True)


@pytest.fixture(scope="session")
def tiny_checkpoints(tmp_path_factory):
    """A folder with random weights for each method, and for LIQE with a detail head."""
    from tests.support.models import KINDS, tiny_model, tiny_processor_for

    folders = {method: tmp_path_factory.mktemp(method) for method in KINDS}
    for method, folder in folders.items():
        tiny_model(method).save_pretrained(folder)
        tiny_processor_for(method).save_pretrained(folder)
    return folders


@pytest.fixture
def siglip(tmp_path_factory):
    """The server of a miniature SigLIP, which takes the place of the real one, with an empty cache."""
    from tests.support.downloads import served_siglip

    with served_siglip(tmp_path_factory.mktemp("siglip")) as server:
        yield server
