"""Every recipe file runs from end to end on miniature stand-ins."""

import json
import subprocess
import sys

import numpy as np
import open_clip
import pytest
import torch
from safetensors.torch import load_file

from hf_ciqa import LiqeModel
from hf_ciqa.convert.scnn import load_scnn
from hf_ciqa.metrics import correlations, srcc
from hf_ciqa.training.config.parsing import read_settings
from hf_ciqa.training.methods.lwf_kg import LwfKg
from tests.support.marks import slow_except
from tests.support.models import TINY_TEXT, TINY_VISION, photo
from tests.support.recipes import RECIPES, arguments, run, steps_of

SIX = ["live", "csiq", "bid", "clive", "koniq10k", "kadid10k"]


def variants(config):
    return list(read_settings(RECIPES / f"{config}.yaml").variants)


def plots(output):
    return {file.stem for file in (output / "plots").iterdir()}


def test_liqe_paper_gives_medians_over_splits_and_three_unseen_sets(root, tmp_path):
    results = run("liqe/paper", root, tmp_path, {"repeats": 3})
    runs = [json.loads((tmp_path / f"run-{number}" / "results.json").read_text()) for number in (1, 2, 3)]
    assert list(results["summary"]["final"]) == [*SIX, "tid2013", "spaq", "pipal"]
    values = [each["final"]["kadid10k"]["srcc"] for each in runs]
    assert results["summary"]["final"]["kadid10k"]["srcc"] == pytest.approx(
        {"median": sorted(values)[1], "mean": sum(values) / 3, "std": np.std(values)}
    )
    assert [each["final"]["live"]["flags"].endswith("--split-index 2") for each in runs] == [False, True, False]
    assert (
        f"| median    | {results['summary']['final']['live']['srcc']['median']:.3f} ±"
        in (tmp_path / "results.md").read_text()
    )
    assert runs[0]["final"]["spaq"]["trained"] == "no"
    assert runs[0]["final"]["clive"]["scene"]["n"] > 0
    assert str(root) not in json.dumps(runs[0])


ALL, TOWERS = {"quality", "scene", "distortion"}, {"visual", "text"}
ONE_STEP = {"stream": ["live+clive"], "phases.network.steps_per_epoch": 1, "phases.network.select": "last"}
# The terms of the loss, the parts that learn, and the number of prompts.
LIQE_ABLATIONS = {
    "pretrained-clip": (set(), set(), 2),
    "tuned-clip": ({"quality"}, TOWERS, 2),
    "frozen-text": (ALL, {"visual"}, 495),
    "separate-templates": (ALL, TOWERS, 5 + 9 + 11),
    "equal-weights": (ALL, TOWERS, 495),
    "image-tower-only": ({"quality"}, {"visual"}, 2),
    "softmax-scene-loss": (ALL, TOWERS, 495),
    "quality": ({"quality"}, TOWERS, 5),
    "scene": ({"scene"}, TOWERS, 5 * 9),
    "distortion": ({"distortion"}, TOWERS, 5 * 11),
    "quality-and-scene": ({"quality", "scene"}, TOWERS, 5 * 9),
    "quality-and-distortion": ({"quality", "distortion"}, TOWERS, 5 * 11),
}


@pytest.mark.parametrize(
    "variant", slow_except(variants("liqe/ablations"), "frozen-text", "image-tower-only", "separate-templates")
)
def test_a_liqe_ablation_trains_what_it_names(root, tmp_path, variant):
    terms, parts, prompts = LIQE_ABLATIONS[variant]
    changes = ONE_STEP | {"only": [variant], "phases.network.epochs": int(bool(parts))}
    steps = steps_of("liqe/ablations", root, tmp_path, changes)
    assert {name for step in steps for name, value in step.terms.items() if value > 0} == terms
    stored = load_file(tmp_path / variant / "model" / "model.safetensors")
    assert {name.partition(".")[0] for step in steps for name in step.moved} == parts
    assert len(stored["prompt_embeddings"]) == prompts


def test_liqes_other_ablations_change_the_weights_and_the_scene_term_alone(root, tmp_path):
    changes = ONE_STEP | {"phases.network.epochs": 3, "only": ["equal-weights", "softmax-scene-loss"]}
    steps = steps_of("liqe/ablations", root, tmp_path, changes)
    equal, softmax = steps[:3], steps[3:]
    assert (equal[2].weights, set(softmax[2].weights)) == ({}, ALL)
    assert {name for name in ALL if equal[0].terms[name] != softmax[0].terms[name]} == {"scene"}


def test_liqes_linear_layer_learns_without_a_text_tower(root, tmp_path):
    for epochs in (0, 1):
        changes = ONE_STEP | {"only": ["image-tower-only"], "phases.network.epochs": epochs}
        run("liqe/ablations", root, tmp_path / str(epochs), changes)
    before, after = (load_file(tmp_path / each / "image-tower-only/model/model.safetensors") for each in "01")
    assert (after["prompt_embeddings"] - before["prompt_embeddings"]).abs().max() > 1e-6


def test_lwf_kg_paper_saves_and_scores_after_every_task(root, tmp_path):
    results = run("lwf_kg/paper", root, tmp_path, plots=True)
    assert results["tasks"] == SIX
    for readout in ("model", "latest", "oracle"):
        assert [len(row) for row in results["readouts"][readout]["srcc"]] == [1, 2, 3, 4, 5, 6]
    for number in range(1, 7):
        assert json.loads((tmp_path / f"task-{number}" / "config.json").read_text())["tasks"] == SIX[:number]
    figures, first = results["readouts"]["model"], json.loads((tmp_path / "scores/task-1.json").read_text())["scores"]
    assert [len(row) for row in figures["future"]] == [5, 4, 3, 2, 1, 0]
    assert figures["future"][0] == [srcc(*first["model"][name]) for name in SIX[1:]]
    assert f"({figures['future'][0][0]:.3f})" in (tmp_path / "results.md").read_text()
    assert figures["indices"]["correlation"][0] == abs(figures["srcc"][0][0])  # they enter no index
    assert plots(tmp_path) == {"srcc", "psi", "correlation", "forgetting", "confusion", "coral"}
    assert {"README.md", "results.json", "plot.png"} <= {file.name for file in (tmp_path / "model").iterdir()}
    assert np.sum(results["extras"]["confusion"]["shares"], axis=1) == pytest.approx([1] * 6)


@pytest.mark.slow
def test_another_order_is_learned_in_that_order(root, tmp_path):
    changes = {"only": ["order-1"], "phases.warm_up.epochs": 0, "score_after": "last", "readouts": []}
    steps = steps_of("lwf_kg/ablations", root, tmp_path, changes | {"phases.network.steps_per_epoch": 1})
    config = json.loads((tmp_path / "order-1" / "model" / "config.json").read_text())
    assert config["tasks"] == [record["dataset"] for record in config["training_splits"]] == SIX[::-1]
    assert [sum(name.startswith("heads.") for name in step.moved) for step in steps] == [1, 2, 3, 4, 5, 6]


@pytest.mark.slow
def test_joint_learning_draws_the_authors_shares_of_pairs(root, tmp_path, monkeypatch):
    batches, loss = [], LwfKg.loss
    monkeypatch.setattr(LwfKg, "loss", lambda *given: batches.append(given[-1]) or loss(*given))
    warm_up = {"cached": True, "epochs": 1, "steps_per_epoch": 20, "batch_size": 256}
    run("lwf_kg/baselines", root, tmp_path, {"only": ["jl"], "phases.warm_up": warm_up, "phases.network.epochs": 0})
    names = [images.name for batch in batches for images, _ in batch.rows]
    assert names[::2] == names[1::2]
    shares = [pairs / 235 for pairs in (7, 8, 10, 20, 95, 95)]  # the paper's Table 1
    assert [names.count(each) / len(names) for each in SIX] == pytest.approx(shares, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("at_a_time", "tasks"), [(1, 19), (6, 4)])
def test_liqa_paper_walks_through_all_25_types(root, tmp_path, at_a_time, tasks):
    changes = {"tasks_at_a_time": at_a_time, "options.pseudo_replay.crops": 1, "datasets.kadid10k.limits.train": 200}
    results = run("liqa/paper", root, tmp_path, changes, plots=at_a_time == 6)
    indices = results["readouts"]["model"]["indices"]
    assert len(indices["correlation"]) == len(indices["forgetting"]) == tasks
    assert len(results["final"]) == len(results["extras"]["generator"]) == 25
    if at_a_time == 6:
        assert {"correlation", "forgetting", "tsne"} <= plots(tmp_path)


@pytest.mark.slow
def test_liqa_dataset_shift_is_averaged_over_runs(root, tmp_path):
    results = run("liqa/paper-datasets", root, tmp_path, {"repeats": 2, "options.pseudo_replay.crops": 1})
    assert list(results["summary"]["final"]) == SIX
    assert results["summary"]["readouts"]["model"]["indices"]["mean_correlation"]["std"] > 0
    runs = [json.loads((tmp_path / f"run-{number}" / "results.json").read_text()) for number in (1, 2)]
    curve = np.mean([each["readouts"]["model"]["indices"]["forgetting"] for each in runs], axis=0)
    assert [each["mean"] for each in results["summary"]["readouts"]["model"]["curves"]["forgetting"]] == pytest.approx(
        curve
    )


@pytest.mark.parametrize("source", slow_except(["live", "csiq", "kadid10k", "bid", "koniq10k"], "bid"))
def test_sfuda_paper_gives_a_row_of_the_source_by_target_grid(root, tmp_path, source):
    (results,) = run("sfuda/paper", root, tmp_path, {"only": [f"from-{source}"]}).values()
    trained = {dataset: figures["trained"] for dataset, figures in results["final"].items()}
    assert trained.pop(source) == "rated"
    assert list(trained.values()) == ["unrated"] * 4
    assert results["readouts"]["named"]["by_set"] != results["readouts"]["model"]["by_set"]


@pytest.mark.slow
def test_sfuda_paper_reports_a_target_before_and_after_by_the_five_parameter_curve(root, tmp_path):
    results = run("sfuda/paper", root, tmp_path, {"only": ["from-live"], "stream": ["live", "kadid10k"]}, plots=True)
    scores = json.loads((tmp_path / "from-live/scores/task-2.json").read_text())["scores"]
    for key, readout in (("before", "model"), ("final", "named")):
        expected = correlations(*scores[readout]["kadid10k"], logistic=5, bootstrap=False)
        figures = results["from-live"][key]["kadid10k"]
        assert figures["srcc"] == expected["srcc"]
        assert figures["plcc"] == pytest.approx(expected["plcc"], abs=1e-5) and expected["plcc"] is not None
        assert results["from-live"]["readouts"][readout]["plcc"]["kadid10k"] == pytest.approx(figures["plcc"], abs=1e-5)
    assert figures["flags"].endswith("--domain kadid10k")


@pytest.mark.slow
def test_sfuda_sequence_forgets_nothing_where_the_domain_is_named(root, tmp_path):
    results = run("sfuda/paper-sequence", root, tmp_path)
    assert results["readouts"]["named"]["indices"]["mSI"] == pytest.approx(1)
    assert results["extras"]["confusion"]["columns"] == ["source", *SIX[1:]]


@pytest.mark.slow
def test_the_scnn_learns_to_tell_distortions_and_lwf_kg_takes_it(root, tmp_path):
    for seed in range(24):
        photo(64, 64, seed).save(tmp_path / f"{seed}.png")
    changes = {
        "datasets.pristine.synthetic.photos": {"train": str(tmp_path), "validation": str(tmp_path)},
        "phases.network": {"epochs": 1, "steps_per_epoch": 100, "batch_size": 24, "optimizer": "adam"},
        "phases.network.select": "last",
        "phases.network.learning_rate": 3e-3,
        "phases.network.schedule": "one_cycle",
        "model.scnn_widths": [16] * 9,
        "method.validation_batches": 20,
    }
    results = run("scnn/paper", root, tmp_path / "scnn", changes)
    assert results["validation"]["accuracy"] > 3 / 39  # three times chance
    taken = {"weights.scnn": str(tmp_path / "scnn" / "model"), "stream": ["live"]}
    run("lwf_kg/paper", root, tmp_path / "lwf", taken)
    stored = load_file(tmp_path / "lwf" / "model" / "model.safetensors")
    assert all(
        each.equal(stored[f"scnn.{name}"]) for name, each in load_scnn(tmp_path / "scnn/model").state_dict().items()
    )


@pytest.mark.slow
def test_a_recipe_runs_under_accelerate_launch_and_a_slip_is_one_line(root, tmp_path):
    script, words = RECIPES / "liqa" / "train.py", arguments("liqa/paper", root, tmp_path, {"stream": ["bid"]})
    launch = [sys.executable, "-m", "accelerate.commands.launch", "--cpu", "--num_processes=1", script]
    done = subprocess.run([*launch, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "model" / "model.safetensors").is_file()
    slip = subprocess.run([sys.executable, script, *words, "--sed", "1"], capture_output=True, text=True)
    assert (slip.returncode, slip.stderr.count("\n"), "did you mean 'seed'" in slip.stderr) == (2, 1, True)


def test_a_tracker_is_given_each_epoch(root, tmp_path, monkeypatch):
    logged = []
    monkeypatch.setattr("accelerate.Accelerator.log", lambda _, values: logged.append(values))
    run("sfuda/paper-sequence", root, tmp_path, {"stream": ["bid"], "phases.network.epochs": 2})
    assert [len(each) for each in logged] == [1, 2, 2]
    assert set(logged[-1]) == {"task 1/network/distribution", "task 1/network/validation"}


def test_liqe_starts_from_an_open_clip_checkpoint(root, tmp_path):
    towers = {"embed_dim": 16, "vision_cfg": TINY_VISION, "text_cfg": TINY_TEXT | {"context_length": 24}}
    (tmp_path / "tiny-clip.json").write_text(json.dumps(towers))
    open_clip.add_model_config(tmp_path / "tiny-clip.json")
    clip = open_clip.create_model("tiny-clip").eval()
    torch.save(clip.state_dict(), tmp_path / "clip.pt")
    changes = {"weights.clip": f"tiny-clip/{tmp_path / 'clip.pt'}", "phases.network.epochs": 0, "test_only": []}
    run("liqe/paper", root, tmp_path / "run", changes | {"stream": ["bid"]})
    model, crops = LiqeModel.from_pretrained(tmp_path / "run" / "model"), torch.rand(2, 3, 32, 32)
    tokens = open_clip.tokenize(model.config.prompts(), 24)
    torch.testing.assert_close(model.prompt_embeddings, clip.encode_text(tokens, normalize=True), atol=1e-5, rtol=0)
    torch.testing.assert_close(model.features(crops), clip.encode_image(crops, normalize=True), atol=1e-5, rtol=0)


def test_mixed_precision_takes_nearly_the_step_that_float32_does(root, tmp_path):
    step = {"optimizer": "sgd", "learning_rate": 0.01, "select": "last", "steps_per_epoch": 1, "batch_size": 16}
    weights = []
    for precision, epochs in (("no", 0), ("no", 1), ("bf16", 1)):
        changes = {"stream": ["bid"], "precision": precision, "phases.network": step | {"epochs": epochs}}
        run("sfuda/paper-sequence", root, tmp_path / f"{precision}{epochs}", changes | {"readouts": []})
        weights.append(load_file(tmp_path / f"{precision}{epochs}/model/model.safetensors")["backbone.conv1.weight"])
    start, exact, mixed = weights
    assert 0 < (mixed - exact).norm() < (exact - start).norm() / 3
