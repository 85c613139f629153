"""LIQE tuned through LoRA: its loss, its batches, its adapters and its recipes."""

import json
import math
from dataclasses import replace
from itertools import product
from statistics import NormalDist, fmean
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file

import hf_ciqa
from hf_ciqa.metrics import srcc
from hf_ciqa.models.outputs import LiqeOutput
from hf_ciqa.training.config.parsing import read_settings
from hf_ciqa.training.config.schema import PhaseSettings
from hf_ciqa.training.engine import loop
from hf_ciqa.training.engine.adapters import stochastic_depth
from hf_ciqa.training.engine.optimisers import rate_factor
from hf_ciqa.training.inputs.batches import Batch
from hf_ciqa.training.inputs.copies import Copy, Damage, augmented, damaged_copy
from hf_ciqa.training.inputs.examples import Example, Images
from hf_ciqa.training.methods.liqe import Liqe
from hf_ciqa.training.strategies import new_strategy
from hf_ciqa.training.strategies.lora import Lora
from hf_ciqa.zoo.pack import pack
from tests.support.models import (
    TINY_RESNET,
    TINY_SIGLIP,
    TINY_TWO_VIEWS,
    photo,
    tiny_model,
    tiny_processor,
)
from tests.support.recipes import RECIPES, recorded_steps, run_words

SHORT = {"phases.network.epochs": 1, "phases.network.steps_per_epoch": 2, "phases.network.select": "last"}


def faded(seed):
    return Image.blend(photo(64, 64, seed), Image.new("RGB", (64, 64), "white"), seed % 5 / 5)


NEW_PHOTOS = [faded(seed) for seed in range(100, 130)]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Photos that are rated by how faded they are."""
    folder, lines = tmp_path_factory.mktemp("rated"), ["image,score"]
    for seed in range(60):
        faded(seed).save(folder / f"{seed}.png")
        lines.append(f"{seed}.png,{5 - seed % 5}")
    (folder / "ratings.csv").write_text("\n".join(lines))
    return folder / "ratings.csv"


def fine_tune(start, table, output, changes=None):
    return run_words(
        "liqe/fine-tune", output, {"start": str(start), "datasets.mine.source": str(table), **(changes or {})}
    )


def scores(model, pictures=NEW_PHOTOS):
    return np.array([row["score"] for row in hf_ciqa.pipeline(model)(pictures)])


def huber(error, width):
    return error**2 / (2 * width) if abs(error) < width else abs(error) - width / 2


def fidelity(p, g):
    return 1 - math.sqrt(p * g) - math.sqrt((1 - p) * (1 - g))


def test_each_term_of_the_loss_has_the_value_worked_out_by_hand():
    first = [
        Example("", rating=4.0, scenes=("b",)),
        Example("", rating=2.0, distortion="blur"),
        Example("", rating=3.0),
    ]
    second = [Example("", rating=1.5), Example("", rating=1.5)]
    others = [
        Example("", rating=1.0, group="0"),
        Copy("", damage=0.0, original=first[0]),
        Copy("", damage=0.5, distortion="gaussian_blur", original=first[0]),
        Copy("", damage=0.2, distortion="gaussian_blur", original=first[2]),
        Copy(""),
    ]
    rows = [(Images("a", []), each) for each in first] + [(Images("b", []), each) for each in second + others]
    final = [3.8, 2.5, 3.0, 2.0, 1.0, 1.4, 3.5, 3.4, 1.6, 3.0]
    chances = {"scene_probabilities": [0.36, 0.64], "distortion_probabilities": [0.25, 0.75]}
    whole = LiqeOutput(scores=torch.tensor(final) + 0.2, **{k: torch.tensor([v] * 10) for k, v in chances.items()})
    method = Liqe(anchor_weight=0.05, label_weight=0.1)
    method.model = tiny_model("liqe", scenes=["a", "b"], distortions=["blur", "none"], pair_scale=0.5)
    method.predictions = lambda _: (whole, LiqeOutput(scores=torch.tensor(final)))
    strategy = Lora()
    strategy.method = method
    strategy._teacher = SimpleNamespace(answers=lambda _: (torch.full((10,), 3.0), torch.tensor([[1.0, 0.0]] * 10)))

    def ranking(places, ratings):
        rated = list(zip(places, ratings, strict=True))
        pairs = [(final[i] - final[j], np.sign(r - s)) for (i, r), (j, s) in product(rated, rated)]
        return fmean(fidelity(NormalDist().cdf(gap / 0.5), (order + 1) / 2) for gap, order in pairs)

    a, b = (each**0.5 / (3**0.5 + 2**0.5) for each in (3, 2))
    expected = {
        "quality": a * ranking([0, 1, 2], [4, 2, 3]) + b * ranking([3, 4], [1.5, 1.5]),
        "anchor": 0.05 * (a * (0.2**2 + 0.5**2) / 3 + b * 0.5**2),
        # The copies should score 3.8, at most 2.4, and at most 2.6.
        "copies": 0.09 * (huber(0.3, 0.5) + huber(1.0, 0.5) + 0.1 * huber(1.0, 0.5)) / 3,
        "drawings": 0.03 * huber(0.6, 1),
        "scene": 0.3 * (1 - 0.8),
        "distortion": 0.1 * (1 - 0.75**0.5 + 3 * 0.5) / 4,
        "teacher": 0.5 * fmean(huber(each + 0.2 - 3, 0.5) for each in final),
        "teacher's scene": 0.1 * (1 - 0.6),
    }
    terms = strategy.loss(None, Batch(rows, torch.device("cpu")))
    assert {name: each.item() for name, each in terms.items()} == pytest.approx(expected, abs=1e-4)


def test_a_batch_gains_copies_of_its_better_photos_and_parts_of_any(table):
    strategy = replace(new_strategy(read_settings(RECIPES / "liqe/small.yaml")), side=48, aspect_ratios=[2])
    clive, live = Images("clive", []), Images("live", [])
    drawn = [(clive if n < 24 else live, Example(str(table.with_name(f"{n}.png")), rating=n)) for n in range(28)]
    rows = strategy.with_copies(drawn, np.random.default_rng(0))
    copies, parts = ([each for _, each in some] for some in (rows[28:38], rows[38:]))
    assert len({each.original.rating for each in copies}) == 10 and all(12 <= e.original.rating < 24 for e in copies)
    assert [each.distortion is None for each in copies] == [True] * 2 + [False] * 8
    assert len(parts) == 12 and not any(each.original for each in parts)
    assert {each.source.render().size for _, each in rows} == {(96, 48)}
    assert all(each.source.render().tobytes() != each.original.source.render().tobytes() for each in copies)


def test_overexposure_costs_as_much_as_it_clips(tmp_path):
    values = np.zeros((10, 10, 3), np.uint8)
    values[:2], values[2:5] = 255, 200
    Image.fromarray(values).save(tmp_path / "a.png")
    rng, damage = np.random.default_rng(0), Damage("overexposure", [0.5, 0.5], [0, 0.7], cost_of_clipping=1.1)
    original = augmented(Example(str(tmp_path / "a.png")), None, 1, rng)
    assert damaged_copy(original, [damage], rng).damage == pytest.approx(1.1 * 0.3)


def test_the_rate_rises_for_a_twelfth_of_the_steps_and_falls_along_a_cosine():
    factors = [rate_factor(PhaseSettings(schedule="warmup_cosine"), step, 100) for step in (0, 3, 50, 75)]
    assert factors == pytest.approx([1 / 9, 4 / 9, 0.5, (1 - 0.5**0.5) / 2])


def test_stochastic_depth_drops_later_branches_in_training_alone():
    trunk, pictures = tiny_model("liqe_dino").visual.trunk, torch.ones(400, 1, 32)
    plain = [block.mlp.fc2(pictures) for block in trunk.blocks]
    with stochastic_depth(trunk, 0.5):
        first, second = (block.mlp.fc2(pictures) for block in trunk.blocks)
        with torch.no_grad():
            assert torch.equal(trunk.blocks[1].mlp.fc2(pictures), plain[1])
    kept = second.any(-1)
    assert torch.equal(first, plain[0]) and kept.float().mean() == pytest.approx(0.75, abs=0.07)
    torch.testing.assert_close(second[kept], plain[1][kept] / 0.75)
    assert torch.equal(trunk.blocks[1].mlp.fc2(pictures), plain[1])


@pytest.mark.slow
def test_adapters_alone_learn_to_rank_new_photos(tiny_checkpoints, table, tmp_path):
    start, truth = tiny_checkpoints["liqe_siglip"], [-(seed % 5) for seed in range(30)]
    network = {"epochs": 1, "steps_per_epoch": 50, "backbone_learning_rate": 1e-2, "learning_rate": 0}
    fine_tune(
        start, table, tmp_path, {"phases.network": network, "options.lora": {"teacher": None, "copies": 0, "scale": 1}}
    )
    assert srcc(scores(start), truth) < 0.3 and srcc(scores(tmp_path / "model"), truth) > 0.7


@pytest.mark.parametrize("kind", ["liqe", "liqe_dino", "liqe_siglip", "resnet"])
def test_any_liqe_checkpoint_ends_as_its_start_plus_its_adapters(tiny_checkpoints, table, tmp_path, kind):
    if (start := tiny_checkpoints.get(kind)) is None:
        backbone, start = {"architecture": "resnet18", "arguments": TINY_RESNET}, tmp_path / "start"
        tiny_model("liqe", backbone=backbone, image_pooling="stages").save_pretrained(start)
        tiny_processor(crop_policy="whole").save_pretrained(start)
    fine_tune(start, table, tmp_path / "run", SHORT)
    before, after = (load_file(each / "model.safetensors") for each in (start, tmp_path / "run/model"))
    adapters = load_file(tmp_path / "run/model/adapters.safetensors")
    assert before.keys() == after.keys() and any(each.any() for name, each in adapters.items() if "lora_B" in name)
    for name in [
        each for each in before if not each.startswith(("visual.head.hidden", "visual.head.output", "prompt"))
    ]:
        down, up = (adapters.get(name.replace(".weight", f".lora_{each}.weight")) for each in "AB")
        change = 0 if down is None else (up.flatten(1) @ down.flatten(1)).view_as(before[name])
        torch.testing.assert_close(after[name], before[name] + change, atol=1e-7, rtol=0)
    assert not torch.equal(before["prompt_embeddings"], after["prompt_embeddings"])


def test_half_the_scale_keeps_half_of_every_change(tiny_checkpoints, table, tmp_path):
    start, rates = tiny_checkpoints["liqe_dino"], {"backbone_learning_rate": 1e-2, "learning_rate": 1e-2}
    for scale in (1, 0.5):
        fine_tune(start, table, tmp_path / str(scale), SHORT | {"options.lora.scale": scale, "phases.network": rates})
    before, whole, half = (
        load_file(e / "model.safetensors") for e in (start, tmp_path / "1/model", tmp_path / "0.5/model")
    )
    for name in ("visual.trunk.blocks.0.mlp.fc1.weight", "visual.head.output.weight"):
        assert (whole[name] - before[name]).abs().max() > 1e-3
        torch.testing.assert_close(half[name], (before[name] + whole[name]) / 2)


def test_a_killed_run_resumes_to_the_same_weights(tiny_checkpoints, table, tmp_path):
    changes = SHORT | {"phases.network.steps_per_epoch": 4, "save_seconds": 0, "options.lora.drop_path": 0.3}
    start, take_step, calls = tiny_checkpoints["liqe_dino"], loop.take_step, iter(range(2))

    def dying(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return take_step(*arguments)

    fine_tune(start, table, tmp_path / "whole", changes)
    with mock.patch.object(loop, "take_step", dying), pytest.raises(KeyboardInterrupt):
        fine_tune(start, table, tmp_path / "cut", changes)
    with recorded_steps() as steps:
        fine_tune(start, table, tmp_path / "cut", changes)
    weights = [(tmp_path / each / "model/model.safetensors").read_bytes() for each in ("whole", "cut")]
    assert len(steps) == 2 and weights[0] == weights[1]


def test_mixed_precision_gives_nearly_the_same_loss(tiny_checkpoints, table, tmp_path):
    with recorded_steps() as steps:
        for precision in ("no", "bf16"):
            fine_tune(tiny_checkpoints["liqe_siglip"], table, tmp_path / precision, SHORT | {"precision": precision})
    assert steps[2].terms != steps[0].terms and steps[2].terms == pytest.approx(steps[0].terms, abs=0.02)


@pytest.mark.slow
def test_three_steps_at_the_defaults_leave_the_default_models_scores_near(table, tmp_path):
    small = {"phases.network.steps_per_epoch": 3, "phases.network.batch_size": 2, "options.lora.copies": 1}
    fine_tune("liqe-small", table, tmp_path, SHORT | small | {"data.limits": {"validation": 2, "test": 3}})
    pictures = [photo(384, 256, seed) for seed in range(2)]
    assert 0 < np.abs(scores(tmp_path / "model", pictures) - scores("liqe-small", pictures)).max() < 0.15


def shipped_recipe(name, root, output, changes):
    small = {"data.root": str(root), "data.splits": str(root / "liqe-splits"), "test_only": [], "workers": 0}
    small |= {"stream": ["clive+biq2021+agiqa3k+live+empty"], "options.lora.side": 48, "phases.network.batch_size": 14}
    with recorded_steps() as steps:
        run_words(f"liqe/{name}", output, SHORT | small | changes)
    return steps


@pytest.mark.slow
def test_the_recipes_make_a_base_and_its_student_that_pack_as_adapters(siglip, tiny_checkpoints, root, tmp_path):
    dino, base, small = tmp_path / "dino", tmp_path / "base/model", tmp_path / "small/model"
    tiny_model("liqe_dino").save_pretrained(dino, half=True)
    tiny_processor(**TINY_TWO_VIEWS).save_pretrained(dino)
    processor = TINY_TWO_VIEWS | {"crop_size": 32, "min_shorter_side": 24}
    changes = {"model": TINY_SIGLIP, "processor": processor, "weights.detail_head": str(dino)}
    first = shipped_recipe("base", root, base.parent, changes)
    teacher = {"options.lora.teacher": str(base), "options.lora.teacher_crop_size": 40}
    second = shipped_recipe("small", root, small.parent, {"start": str(dino), **teacher})

    assert first[0].terms.keys() == {"quality", "anchor", "copies", "drawings", "scene", "distortion"}
    assert second[0].terms.keys() == first[0].terms.keys() | {"teacher", "teacher's scene"}
    offsets = {f"parametrizations.prompt_embeddings.0.{each}" for each in ("quality", "scene", "distortion")}
    assert {name for name in first[1].moved if "lora_" not in name} == offsets
    assert {name.rsplit(".", 2)[0] for name in second[1].moved if "lora_" not in name} == {"visual.head"}
    assert json.loads((small / "config.json").read_text())["pair_scale"] == 0.5

    (zoo := tmp_path / "zoo").mkdir()
    pack("dino", dino, zoo, {})
    pack("base", base, zoo, {}, {"dino": "", "siglip2-image": "visual."})
    pack("small", small, zoo, {}, {"dino": ""})
    for name in ("base", "small"):
        stored = load_file(zoo / name / "own.safetensors")
        assert all("lora_" in each or each.startswith(("visual.head.", "prompt", "logit")) for each in stored)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"options.lora.rank": 0}, "rank must be at least 1"),
        ({"options.lora.scale": 0}, "must be above 0"),
        ({"options.lora.damages": [{"distortion": "blurr"}]}, "'blurr' is unknown"),
        ({"options.lora.damages": [{"distortion": "jpeg", "cost": [2]}]}, "two numbers from 0 to 1"),
        ({"options.lora.teacher": None, "options.lora.parts": 2}, "parts needs a teacher"),
        ({"options.lora.copies_from": ["yours"]}, "'yours' is unknown"),
        ({"phases.network.cached": True}, "learns from pixels"),
        ({"phases.warm_up.epochs": 1}, "the phase network alone"),
    ],
)
def test_settings_that_cannot_work_are_refused(tiny_checkpoints, table, tmp_path, changes, cause):
    with pytest.raises(hf_ciqa.InputError, match=cause):
        fine_tune(tiny_checkpoints["liqe_dino"], table, tmp_path, changes)
