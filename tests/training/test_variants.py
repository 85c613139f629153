"""Each variant differs from its base in the way that its paper says, and in no other."""

from dataclasses import asdict, replace

import pytest

from hf_ciqa.training.config.parsing import for_later_tasks, read_settings
from hf_ciqa.training.methods import new_method
from hf_ciqa.training.recipe import variants_of
from hf_ciqa.training.strategies import new_strategy
from tests.support.marks import slow_except
from tests.support.recipes import RECIPES

SINGLE = {"model.single_head": True}
GOES_ON = SINGLE | {"later.warm_up.epochs": 0}  # a head that has learned needs no warm-up
REPEATED = {"repeats": 3, "resplit": False}
QUALITY_ALONE = {"model.scenes": [], "model.distortions": []}
TWO_LEVELS = QUALITY_ALONE | {"model.qualities": ["bad", "good"]}
UNCHOSEN = {"first.network.select": "last", "later.network.select": "last"}  # no SRCC to choose an epoch by
STATISTICS_ALONE = {
    "entropy": 0,
    "diversity": 0,
    "gaussian": 0,
    "first.adapt.select": "last",
    "later.adapt.select": "last",
}
CHOSEN_RATE = read_settings(RECIPES / "sfuda/synthetic.yaml").phases["adapt"].learning_rate
ADAPTERS = {
    "sfuda": {},
    "bn-statistics": STATISTICS_ALONE,
    "tent": {"diversity": 0, "gaussian": 0},
    "shot": {"gaussian": 0, "pseudo_labels": 0.3},
}
SFUDA_SETS = ["live", "csiq", "kadid10k", "bid", "koniq10k"]


def both(field, value):
    return {f"first.{field}": value, f"later.{field}": value}


def with_memory(budget):
    return {
        "sh-cl-er": {"strategy": "replay", "budget": budget} | GOES_ON,
        "mh-cl-er": {"strategy": "replay", "budget": budget},
        "icarl-v1": {"strategy": "icarl", "budget": budget, "version": 1, "weight": 10},
        "icarl-v2": {"strategy": "icarl", "budget": budget, "version": 2, "weight": 10, "model.readout": "blend"},
        "gdumb": {"strategy": "gdumb", "budget": budget} | SINGLE,
    }


def order(names):
    return {"stream": names.split()}


GENTLER = {
    **{"datasets.clive.share": 12, "datasets.biq2021.share": 34, "datasets.live.share": 3},
    **{"method.label_weight": 0.03, "drop_path": 0, "copies": 6, "copy_weight": 0.045},
    **both("network.steps_per_epoch", 750),
    **both("network.batch_size", 63),
    **both("network.backbone_learning_rate", 2e-4),
    **both("network.learning_rate", 7e-5),
}
# For each file: its base, what all its variants change, and what each does. Bare names are the strategy's options.
EXPECTED = {
    "liqe/base-candidates": (
        "liqe/base",
        {"split": "validation", "test_only": []},
        {"shipped": {}, "gentler": GENTLER, "gentler-and-wide": GENTLER | {"aspect_ratios": [1, 1, 1, 1.5, 2, 4]}},
    ),
    "liqe/ablations": (
        "liqe/paper",
        {"test_only": []},
        {
            "pretrained-clip": TWO_LEVELS | both("network.epochs", 0),
            "tuned-clip": TWO_LEVELS,
            "frozen-text": both("network.frozen", ["logit_scale", "text"]),
            "separate-templates": {"model.templates": "separate"},
            "equal-weights": {"method.weighting": "equal"},
            "image-tower-only": TWO_LEVELS | {"method.prompts": "free"},
            "softmax-scene-loss": {"model.scene_loss": "softmax"},
            "quality": QUALITY_ALONE,
            "scene": {"model.distortions": [], "method.tasks": ["scene"]} | UNCHOSEN,
            "distortion": {"model.scenes": [], "method.tasks": ["distortion"]} | UNCHOSEN,
            "quality-and-scene": {"model.distortions": []},
            "quality-and-distortion": {"model.scenes": []},
        },
    ),
    "lwf_kg/baselines": (
        "lwf_kg/paper",
        {},
        {
            "sl": {"strategy": "separate"} | SINGLE,
            "jl": {"strategy": "fine_tune", "stream": ["live+csiq+bid+clive+koniq10k+kadid10k"]}
            | SINGLE
            | both("network.epochs", 9),
            "sh-cl": {"strategy": "fine_tune"} | GOES_ON,
            "mh-cl": {"strategy": "fine_tune"},
            "ewc": {"strategy": "ewc", "weight": 10_000, "online": True, "decay": 1, "samples": None},
            "si": {"strategy": "si", "weight": 1000, "damping": 0.1},
            "mas": {"strategy": "mas", "weight": 10, "samples": None},
            **with_memory(1000),
        },
    ),
    "lwf_kg/budgets": (
        "lwf_kg/paper",
        {},
        {f"{name}-{size}": each for size in (100, 500, 2000, 5000) for name, each in with_memory(size).items()},
    ),
    "lwf_kg/ablations": (
        "lwf_kg/paper",
        {},
        {
            "order-1": order("kadid10k koniq10k clive bid csiq live"),
            "order-2": order("live bid csiq clive kadid10k koniq10k"),
            "order-3": order("live csiq kadid10k bid clive koniq10k"),
            "order-4": order("bid clive koniq10k live csiq kadid10k"),
            "nearest-mean": {"model.gate": "mean"},
            "expert-gate": {"model.gate": "autoencoder"},
            "gate-in-training": {"method.train_with_gate": True},
            "resnet-gate": {"model.gate_features": "resnet"},
            "average-pooling": {"model.pooling": "average"},
            "bilinear-pooling": {"model.pooling": "bilinear"},
        },
    ),
    "lwf_kg/compare": (
        "lwf_kg/dino",
        REPEATED | {"readouts": ["oracle", "latest"]},
        {
            name: each | ({"readouts": []} if "model.single_head" in each else {})
            for name, each in {
                "sl": {"strategy": "separate"} | SINGLE,
                "jl": {"strategy": "fine_tune", "stream": ["live+clive+biq2021+agiqa3k"]}
                | SINGLE
                | both("network.steps_per_epoch", 4 * 400),
                "sh-cl": {"strategy": "fine_tune"} | GOES_ON,
                "mh-cl": {"strategy": "fine_tune"},
                "lwf": {},
                "ewc": {"strategy": "ewc", "weight": 10_000, "online": True, "decay": 1, "samples": 500},
                "si": {"strategy": "si", "weight": 1000, "damping": 0.1},
                "mas": {"strategy": "mas", "weight": 10, "samples": 500},
                **with_memory(500),
            }.items()
        },
    ),
    "liqa/compare": (
        "liqa/dino",
        REPEATED,
        {
            "liqa": {},
            "fine-tuning": {"strategy": "fine_tune", "later.network.backbone_learning_rate": 1e-5},
            "joint": {"strategy": "joint", "later.network.backbone_learning_rate": 1e-5},
        },
    ),
    "liqa/baselines": (
        "liqa/paper",
        {"later.network.backbone_learning_rate": 1e-4},
        {
            "fine-tuning": {"strategy": "fine_tune"},
            "ewc": {"strategy": "ewc", "weight": 5000, "online": False, "decay": 1, "samples": None},
            "online-ewc": {"strategy": "ewc", "weight": 5000, "online": True, "decay": 1, "samples": None},
            "si": {"strategy": "si", "weight": 100, "damping": 0.1},
            "joint": {"strategy": "joint"},
            "joint-with-replay": {"joint": True, "distillation_weight": 0},
        },
    ),
    "liqa/ablations": (
        "liqa/paper",
        {},
        {
            "no-split-and-merge": {"split_and_merge": False},
            "no-distillation": {"distillation_weight": 0},
            "no-replay": {"replay_weight": 0},
            **{f"sampling-{name}": {"sampling": name} for name in ("random", "quality", "type")},
            **{f"buffer-{size}": {"buffer": size} for size in (350, 700, 2800)},
        },
    ),
    "liqa/distortions": (
        "liqa/distortions",
        {},
        {
            "fine-tuning": {},
            "pseudo-replay": {"strategy": "pseudo_replay", "buffer": 200, "crops": 0, "joint": False}
            | {"distillation_weight": 0.001, "replay_weight": 10, "quality_weight": 1, "alignment_weight": 3}
            | {"sampling": "quality_and_type", "split_and_merge": True, "generator_pace": 0.02},
        },
    ),
    "sfuda/paper": (
        "sfuda/paper-base",
        {},
        {f"from-{one}": {"stream": [one, "+".join(each for each in SFUDA_SETS if each != one)]} for one in SFUDA_SETS},
    ),
    "sfuda/ablations": (
        "sfuda/paper-base",
        order("kadid10k live+csiq+bid+koniq10k"),
        ADAPTERS
        | {
            "diversity": {"entropy": 0, "gaussian": 0},
            "gaussian": {"entropy": 0, "diversity": 0},
            "entropy-diversity": {"gaussian": 0},
            "entropy-gaussian": {"diversity": 0},
            "diversity-gaussian": {"entropy": 0},
        },
    ),
    "sfuda/from-live": ("sfuda/from-live", {}, ADAPTERS),
    "sfuda/synthetic": ("sfuda/synthetic", {}, ADAPTERS),
    "sfuda/synthetic-rates": (
        "sfuda/synthetic",
        {"split": "validation", "data.limits.validation": 400, "repeats": 1},
        {
            f"rate-{each}": {} if float(each) == CHOSEN_RATE else both("adapt.learning_rate", float(each))
            for each in ("5e-5", "5e-4", "3e-3")
        },
    ),
}


def in_effect(config, settings):
    """Every value that a run would use, by its dotted name."""
    tree = asdict(replace(settings, variants={}, options={}, phases={}))
    tree["method"] = vars(new_method(config.partition("/")[0], settings))
    tree["first"] = {name: asdict(replace(each, later={})) for name, each in settings.phases.items()}
    tree["later"] = {name: asdict(for_later_tasks(each, name)) for name, each in settings.phases.items()}

    def leaves(branch, prefix=""):
        for name, value in branch.items():
            yield from leaves(value, f"{prefix}{name}.") if isinstance(value, dict) else [(f"{prefix}{name}", value)]

    return dict(leaves(tree)), vars(new_strategy(settings))


@pytest.mark.parametrize(
    "config", slow_except(EXPECTED, "liqe/ablations", "lwf_kg/baselines", "liqa/baselines", "sfuda/ablations")
)
def test_each_variant_changes_what_its_paper_says_and_nothing_else(config):
    base_config, shared, expected = EXPECTED[config]
    base, base_options = in_effect(config, read_settings(RECIPES / f"{base_config}.yaml"))
    variants = variants_of(read_settings(RECIPES / f"{config}.yaml"), {})
    assert variants.keys() == expected.keys()
    for name, settings in variants.items():
        values, options = in_effect(config, settings)
        assert base.keys() <= values.keys(), name
        before = base | (base_options if values["strategy"] == base["strategy"] else {})
        changes = {key: each for key, each in (values | options).items() if key not in before or before[key] != each}
        assert changes == shared | expected[name], name


def test_every_file_with_variants_is_listed():
    files = [file for file in RECIPES.glob("*/*.yaml") if "\nvariants:" in file.read_text(encoding="utf-8")]
    assert {f"{file.parent.name}/{file.stem}" for file in files} == EXPECTED.keys()
