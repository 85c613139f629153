"""The recipes on an accelerator, which is fed through the same path as scoring."""

import json
from unittest import mock

import pytest
import torch
from accelerate import Accelerator

from hf_ciqa import InputError, QualityImageProcessor
from hf_ciqa.training.engine import loop, runtime
from tests.support.marks import slow_except
from tests.support.recipes import run, steps_of

ONE_SET = {"stream": ["live"], "phases.network.select": "last"}
RECIPES = {
    "liqe/paper": ONE_SET | {"test_only": []},
    "lwf_kg/paper": ONE_SET,
    "liqa/paper": ONE_SET | {"options.pseudo_replay.crops": 1},
    "sfuda/paper-sequence": ONE_SET | {"stream": ["live", "csiq"]},
}


def on(device):
    return mock.patch.object(Accelerator, "device", torch.device(device))


@pytest.mark.parametrize("config", slow_except(RECIPES, "liqe/paper"))
def test_it_sees_the_batches_that_the_cpu_sees(accelerator, root, tmp_path, config):
    changes = RECIPES[config] | {"processor.max_shorter_side": 48}
    with on("cpu"):
        wanted = steps_of(config, root, tmp_path / "cpu", changes)
    by_pillow = mock.patch.object(QualityImageProcessor, "resized", side_effect=AssertionError("Pillow resized"))
    with on(accelerator), by_pillow:
        found = steps_of(config, root, tmp_path / "device", changes)
    assert len(found) == len(wanted)
    assert found[0].terms == pytest.approx(wanted[0].terms, rel=0.01)


@pytest.mark.parametrize("config", slow_except(RECIPES, "lwf_kg/paper"))
def test_a_deterministic_run_resumes_to_the_same_weights(accelerator, root, tmp_path, config):
    changes = RECIPES[config] | {"deterministic": True, "save_seconds": 0}
    cut_off = mock.patch.object(loop, "take_step", wraps=loop.take_step, side_effect=[mock.DEFAULT, KeyboardInterrupt])
    with on(accelerator):
        run(config, root, tmp_path / "whole", changes)
        with cut_off, pytest.raises(KeyboardInterrupt):
            run(config, root, tmp_path / "cut", changes)
        run(config, root, tmp_path / "cut", changes)
    whole, cut = ((tmp_path / each / "model/model.safetensors").read_bytes() for each in ("whole", "cut"))
    assert whole == cut


def test_an_operator_that_is_not_deterministic_is_named_and_the_mode_is_left(root, tmp_path):
    def step_with_put(*_):
        torch.zeros(2).put_(torch.tensor([0]), torch.ones(1))

    with mock.patch.object(loop, "take_step", step_with_put), pytest.raises(InputError, match="no deterministic put_"):
        run("lwf_kg/paper", root, tmp_path, ONE_SET | {"deterministic": True})
    assert not torch.are_deterministic_algorithms_enabled()


def test_evaluation_shrinks_a_batch_that_does_not_fit(root, tmp_path):
    collate = QualityImageProcessor.collate

    def scores(name):
        run("sfuda/paper-sequence", root, tmp_path / name, ONE_SET)
        return json.loads((tmp_path / name / "scores/task-1.json").read_text())["scores"]["model"]["live"][0]

    def limited(processor, views, device=None):
        if isinstance(views[0], runtime.Views) and len(views) > 1:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return collate(processor, views, device)

    with mock.patch.object(QualityImageProcessor, "collate", limited):
        found = scores("tight")
    assert len(found) > 1 and found == pytest.approx(scores("roomy"), abs=1e-5)
