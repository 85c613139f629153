import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run only the tests marked gpu, with the GPUs visible")


def pytest_configure(config):
    # All other tests compare exactly with values from the CPU. Subprocesses inherit this too.
    if not config.getoption("--gpu"):
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


def pytest_collection_modifyitems(config, items):
    if config.getoption("--gpu"):
        config.hook.pytest_deselected(items=[each for each in items if not each.get_closest_marker("gpu")])
        items[:] = [each for each in items if each.get_closest_marker("gpu")]


def pytest_collection_finish():
    # Otherwise each full collection of garbage walks the millions of objects that the imports made.
    gc.freeze()


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        import torch

        if not torch.cuda.is_available():
            pytest.skip("it needs an NVIDIA GPU, and `make test-gpu`, since other runs hide the GPUs")


@pytest.fixture(params=["stand-in", pytest.param("cuda", marks=pytest.mark.gpu)])
def accelerator(request):
    """A device that takes the paths of a GPU: a stand-in on the CPU, and then a real one."""
    import torch

    from tests.support.devices import STAND_IN, stand_in_accelerator

    if request.param == "cuda":
        with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
            yield torch.device("cuda", 0)
    else:
        with stand_in_accelerator():
            yield STAND_IN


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
