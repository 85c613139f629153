"""The device and the precision that a user asks for."""

from unittest import mock

import pytest
from accelerate import Accelerator
from typer.testing import CliRunner

from hf_ciqa import InputError
from hf_ciqa.cli.main import app
from hf_ciqa.training.config.schema import Settings
from hf_ciqa.training.engine import loop, runtime
from tests.support.datasets import write_csv, write_image
from tests.support.devices import STAND_IN, stand_in_accelerator
from tests.support.marks import slow
from tests.support.models import tiny_processor
from tests.support.recipes import recorded_steps, run

LAUNCHED = "ACCELERATE_MIXED_PRECISION"  # what `accelerate launch --mixed_precision` sets


@pytest.fixture(autouse=True)
def _accelerate_has_read_the_environment(monkeypatch):
    """It keeps its first reading for the whole process."""
    monkeypatch.delenv(LAUNCHED, raising=False)
    Accelerator()


@pytest.mark.parametrize(
    ("asked", "launched", "used"),
    [("auto", None, "bf16"), ("auto", "no", "no"), ("auto", "fp16", "fp16"), ("bf16", "no", "bf16")],
)
def test_the_setting_outranks_the_launcher_and_that_the_device(monkeypatch, asked, launched, used):
    monkeypatch.setattr(runtime, "cpu_has", lambda *_, **__: True)
    if launched:
        monkeypatch.setenv(LAUNCHED, launched)
    assert runtime.Run(Settings(precision=asked), Accelerator(), tiny_processor(), device=STAND_IN).precision == used


def test_a_precision_that_training_lacks_is_refused(monkeypatch):
    monkeypatch.setenv(LAUNCHED, "fp8")
    with pytest.raises(InputError, match="--mixed_precision: 'fp8'"):
        runtime.Run(Settings(), Accelerator(), tiny_processor())


@pytest.mark.parametrize(("first", "then"), [("bf16", "fp16"), ("fp16", "no")])
def test_a_run_goes_on_in_another_precision_and_says_so(root, tmp_path, monkeypatch, caplog, first, then):
    changes = {"stream": ["bid"], "strategy": "fine_tune", "precision": "auto", "save_seconds": 0}
    changes["phases.network.cached"] = True
    monkeypatch.setenv(LAUNCHED, first)
    cut_off = mock.patch.object(loop, "take_step", wraps=loop.take_step, side_effect=[mock.DEFAULT, KeyboardInterrupt])
    with cut_off, pytest.raises(KeyboardInterrupt):
        run("liqa/paper", root, tmp_path, changes)
    monkeypatch.setenv(LAUNCHED, then)
    with recorded_steps() as steps:
        run("liqa/paper", root, tmp_path, changes)
    assert len(steps) == 1
    assert f"begun with precision {first}, and goes on with {then}" in caplog.text


@pytest.mark.parametrize(("command", "method"), [slow("learn", "lwf_kg"), ("adapt", "sfuda")])
def test_learn_and_adapt_run_on_the_device_that_is_named(tiny_checkpoints, tmp_path, command, method):
    for number in range(30):
        write_image(tmp_path / f"photos/{number}.png", number / 30, number)
    write_csv(tmp_path / "ratings.csv", [["image", "mos"], *([f"photos/{n}.png", n] for n in range(30))])
    data = ["--data", tmp_path / "ratings.csv"] if command == "learn" else ["--images", tmp_path / "photos"]
    words = list(map(str, [command, *data, "--model", tiny_checkpoints[method], "--output", tmp_path / "new"]))

    refused = CliRunner().invoke(app, [*words, "--device", "cuda:99"])
    assert (refused.exit_code, "cuda:99: not available" in refused.stderr) == (2, True)
    with stand_in_accelerator() as device:
        done = CliRunner().invoke(app, [*words, "--device", str(STAND_IN)])
    assert done.exit_code == 0, done.exception
    assert device.operations > 100
