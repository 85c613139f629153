"""LwF-KG and LIQA over a frozen vision transformer, by the recipes of the shipped checkpoints."""

from types import SimpleNamespace

import pytest
import torch

import hf_ciqa
from hf_ciqa.models.layers import GroupedLinear
from hf_ciqa.training.inputs.batches import Batch
from hf_ciqa.training.inputs.examples import Example, Images
from hf_ciqa.training.methods.lwf_kg import LwfKg
from tests.support.models import photo, tiny_model, tiny_processor_for
from tests.support.recipes import on_tiny_tokens, run, steps_of

TWO_TASKS = {"stream": ["clive", "bid"]}


def parts(steps, task, phase):
    return {name.partition(".")[0] for each in steps if (each.task, each.phase) == (task, phase) for name in each.moved}


def test_lwf_kg_distils_its_old_head_while_the_shared_layer_learns(root, tmp_path, tiny_checkpoints):
    steps = steps_of("lwf_kg/dino", root, tmp_path, on_tiny_tokens(tiny_checkpoints["liqe_dino"]) | TWO_TASKS)
    assert parts(steps, 2, "network") == {"shared", "heads"}
    first, second = (each.terms["distillation"] for each in steps if (each.task, each.phase) == (2, "network"))
    assert first == pytest.approx(0, abs=1e-3)
    assert second > first

    made, source = (hf_ciqa.pipeline(each) for each in (tmp_path / "model", tiny_checkpoints["liqe_dino"]))
    torch.testing.assert_close(made.model.detail.embed.weight, source.model.detail.embed.weight, atol=1e-3, rtol=0)
    row = made(photo())
    assert row["detail_cost"] > 0
    assert set(row["gate_weights"]) == {"clive", "bid"}


def test_lwf_kgs_head_does_not_learn_again_what_the_tiles_take():
    method = LwfKg()
    method.model, method.run = tiny_model("lwf_kg_dino"), SimpleNamespace(processor=tiny_processor_for("lwf_kg_dino"))
    features = torch.randn(2, method.model.shared.layer.in_features, generator=torch.Generator().manual_seed(0))

    def loss(ratings, damages):
        rows = [(Images("set", []), Example("photo.png", rating=each)) for each in ratings]
        return method.loss(torch.cat([features, torch.tensor(damages)[:, None]], 1), Batch(rows, "cpu"))["ranking"]

    # Without its damage, the second would have been rated 1 + 2 / 0.5.
    assert loss([4.0, 3.0], [0.0, 0.5]) == loss([4.0, 5.0], [0.0, 0.0]) != loss([4.0, 3.0], [0.0, 0.0])


def test_a_grouped_layer_is_a_block_diagonal_one():
    layer, inputs = GroupedLinear(12, 6, 3), torch.randn(5, 12)
    torch.testing.assert_close(layer(inputs), inputs @ torch.block_diag(*layer.weight) + layer.bias)
    with pytest.raises(hf_ciqa.InputError, match="shared_groups must divide 48 and shared_size, 16, and is 3"):
        tiny_model("liqa_dino", shared_groups=3)


def test_liqa_runs_every_part_of_its_method(root, tmp_path):
    steps = steps_of("liqa/dino", root, tmp_path, on_tiny_tokens() | TWO_TASKS)
    assert parts(steps, 2, "network") == {"shared", "head"}
    assert parts(steps, 2, "generator") == {"generator", "discriminator"}
    assert parts(steps, 2, "auxiliary") == {"auxiliary_heads"}
    first, second = (each.terms for each in steps if (each.task, each.phase) == (2, "network"))
    assert first["distillation"] == 0 < second["distillation"]
    assert first["replay"] > 0


def test_importance_is_kept_for_the_shared_layer_alone(root, tmp_path):
    changes = on_tiny_tokens() | TWO_TASKS | {"strategy": "ewc", "options.ewc.samples": 4}
    steps = steps_of("lwf_kg/dino", root, tmp_path, changes)
    assert [each.terms["penalty"] > 0 for each in steps if (each.task, each.phase) == (2, "network")][-1]
    assert (tmp_path / "model" / "strategy.safetensors").stat().st_size < 3 * 4 * 49 * 32


def test_a_detail_head_has_to_come_from_a_checkpoint_that_has_one(root, tmp_path, tiny_checkpoints):
    with pytest.raises(hf_ciqa.InputError, match=r"weights\.detail_head: there is no detail head in .*liqe"):
        run("lwf_kg/dino", root, tmp_path, on_tiny_tokens(tiny_checkpoints["liqe"]) | TWO_TASKS)
