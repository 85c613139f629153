"""Going on from a checkpoint, with what its strategy stored."""

import pytest

from hf_ciqa import InputError
from tests.support.hub_server import Repo, running_hub
from tests.support.recipes import run, steps_of

EWC = {"strategy": "ewc", "options.ewc.samples": 2, "readouts": [], "phases.warm_up.epochs": 0}


@pytest.fixture(scope="module")
def first(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    run("lwf_kg/paper", root, folder, EWC | {"stream": ["bid"]})
    return folder / "model"


@pytest.fixture
def hub(first, tmp_path):
    files = {file.name: file.read_bytes() for file in first.iterdir()}
    with running_hub(tmp_path / "home") as hub:
        hub.repos["model", "tester/whole"] = Repo(False, files)
        hub.repos["model", "tester/bare"] = Repo(False, {k: v for k, v in files.items() if "strategy" not in k})
        yield hub


def go_on(root, output, start, **changes):
    return steps_of("lwf_kg/paper", root, output, EWC | {"stream": ["clive"], "start": str(start)} | changes)


def test_a_hub_repository_gives_the_steps_that_its_folder_does(root, first, hub, tmp_path, caplog):
    steps = go_on(root, tmp_path / "hub", "tester/whole")
    assert steps[-1].terms["penalty"] > 0
    assert steps == go_on(root, tmp_path / "folder", first)
    assert "no state" not in caplog.text


@pytest.mark.parametrize(
    ("start", "strategy", "is_said"),
    [("tester/bare", "ewc", True), ("tester/whole", "replay", True), (None, "si", True), ("tester/bare", "lwf", False)],
)
def test_an_absent_state_is_said(root, first, hub, tmp_path, caplog, start, strategy, is_said):
    go_on(root, tmp_path / "run", start or first, strategy=strategy)
    assert (f"{start or first}: holds no state of the strategy {strategy}" in caplog.text) == is_said


def test_a_state_that_cannot_be_fetched_is_not_taken_for_absent(root, hub, tmp_path, monkeypatch):
    go_on(root, tmp_path / "lwf", "tester/whole", strategy="lwf")  # leaves the model in the cache, but not the state
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(InputError, match=r"strategy\.safetensors could not be fetched"):
        go_on(root, tmp_path / "ewc", "tester/whole")
