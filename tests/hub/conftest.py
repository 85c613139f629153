import json
import shutil

import pytest

from hf_ciqa.hub import pushing
from tests.support.hub_server import running_hub

RESULTS = {
    "format_version": 1,
    "made_by": "learn",
    "command": "hf-ciqa learn --data 'my ratings.csv' --output mine",
    "base": "lwf-kg-r18",
    "split": "test",
    "hardware": "2 CPU cores",
    "minutes": 3.25,
    "before": {"live": {"srcc": 0.91234}},
    "final": {
        "live": {
            "dataset": "live",
            "flags": "--data live --allow-missing",
            "trained": "rated",
            "n": 60,
            "listed": 160,
            "srcc": 0.87654,
            "srcc_interval": [0.8, 0.95],
            "plcc": 0.7,
            "rating_at_score": {"2": 2.26, "4": 3.71},
            "scene": {"accuracy": 0.5, "n": 58},
        },
        "my | ratings": {"dataset": "my ratings.csv", "trained": "rated", "n": 1, "srcc": None, "note": "too few"},
    },
    "readouts": {"gate": {"srcc": [[0.9]], "indices": {"mSRCC": 0.61, "mSI": None, "PSI": [0.9]}}},
}


@pytest.fixture
def mine(tiny_checkpoints, tmp_path):
    """A checkpoint as `learn` leaves it, before its card is written."""
    folder = shutil.copytree(tiny_checkpoints["lwf_kg"], tmp_path / "mine")
    config = json.loads((folder / "config.json").read_text())
    config["training_splits"] = [{"format_version": 1, "dataset": "biq2021", "sizes": {"train": 9500}}]
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "results.json").write_text(json.dumps(RESULTS))
    (folder / "plot.png").write_bytes(b"a plot")
    return folder


@pytest.fixture
def hub(tmp_path):
    with running_hub(tmp_path / "hf-home") as server:
        yield server


@pytest.fixture
def waits(monkeypatch):
    """The pauses between attempts, which are noted and not taken."""
    noted = []
    monkeypatch.setattr(pushing, "sleep", noted.append)
    return noted
