"""What `score` passes over, refuses at once, or reads only with help; and the head of one task."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import hf_ciqa
from hf_ciqa.scoring.evaluation import figures
from hf_ciqa.scoring.jobs.unloaded_model import NESTED_FIELDS, fields_of, local_folder
from hf_ciqa.zoo.checkpoints import DEFAULT_MODEL, OFFLINE_NAMES
from tests.support.image_files import deep_png, dng, encoded, webp_that_claims
from tests.support.models import KINDS, photo, tiny_model, tiny_processor
from tests.support.scoring import png_that_claims, rows_in, run, write_photos

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
sys.modules.update(torch=None, transformers=None, datasets=None, pyarrow=None)
from hf_ciqa.cli.main import main
main()
"""


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_photos(Path("photos"), 3)


@pytest.fixture
def score(tiny_checkpoints):
    return lambda *arguments, method="liqe": run("score", "--model", tiny_checkpoints[method], *arguments)


def test_every_file_is_scored_failed_or_counted(score, monkeypatch):
    Path("photos/raw.dng").write_bytes(dng(photo()))
    Path("photos/icon.ico").write_bytes(encoded(photo(), "ICO"))
    for name in ("a.txt", "b.TXT", "clip.mp4", "README", ".DS_Store"):
        Path("photos", name).write_text("no picture")
    result = score("photos")
    assert result.exit_code == 0 and result.stderr.startswith("5 scored")
    assert "Passed over: 2 .txt, 1 hidden or system, 1 without extension, 1 .mp4.\n" in result.stderr
    monkeypatch.setitem(sys.modules, "rawpy", None)
    result = score("photos", "--format=jsonl")
    assert result.exit_code == 1 and "hf-ciqa[formats]" in rows_in(result.stdout)[-1]["error"]


def test_a_folder_without_images_says_what_it_holds(score):
    Path("clips").mkdir()
    Path("clips/a.mp4").write_text("no picture")
    assert "clips: no images found among 1 .mp4" in score("clips").stderr


def test_a_depth_is_warned_of_given_and_recorded(score):
    photo().save("eight.png")
    Path("twelve.png").write_bytes(deep_png(np.asarray(photo(), np.uint16) << 4))
    score("twelve.png", "--output", "out.jsonl")
    assert "--bit-depth 12" in rows_in(Path("out.jsonl").read_text())[0]["warning"]
    eight, twelve = rows_in(score("eight.png", "twelve.png", "--bit-depth", 12, "--format=jsonl").stdout)
    assert (twelve["score"], twelve["warning"]) == (pytest.approx(eight["score"], abs=1e-4), eight["warning"])
    assert "other settings" in score("photos", "--output", "out.jsonl", "--resume", "--bit-depth", 12).stderr


def test_evaluate_warns_of_a_depth_and_takes_it(tiny_checkpoints):
    for seed in range(3):
        Path(f"{seed}.png").write_bytes(deep_png(np.asarray(photo(seed=seed), np.uint16) << 4))
    Path("ratings.csv").write_text("image,mos\n0.png,1\n1.png,2\n2.png,4\n")
    call = ["evaluate", "--data", "ratings.csv", "--model", tiny_checkpoints["liqe"]]
    assert "3 of 3 images, such as 0.png: bit depth" in run(*call).stderr
    assert "bit depth" not in run(*call, "--bit-depth", 12).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_oversized_files_are_refused_without_the_model_under_a_cap():
    Path("huge.png").write_bytes(png_that_claims(50_000, 50_000))
    Path("large.png").write_bytes(png_that_claims(13_000, 13_000))
    Path("huge.webp").write_bytes(webp_that_claims(16_000, 16_000))
    command = [sys.executable, "-c", CAPPED, "score", "huge.png", "large.png", "huge.webp", "--format=jsonl"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    assert (done.returncode, done.stderr) == (1, "0 scored, 3 failed.\n")
    for row in rows_in(done.stdout):
        assert row["error"].startswith("too large") and row["model"].startswith(f"{DEFAULT_MODEL}@")


@pytest.mark.parametrize("form", ["csv", "jsonl"])
@pytest.mark.parametrize("method", KINDS)
def test_a_row_is_the_same_before_and_after_the_model_loads(method, form, score, photos):
    Path("huge.png").write_bytes(png_that_claims(50_000, 50_000))
    call = ["--format", form, "--fast-jpeg"]
    *title, early, good, late = score("huge.png", photos[0], "huge.png", *call, method=method).stdout.splitlines()
    assert early == late
    assert score(photos[0], "huge.png", *call, method=method).stdout.splitlines() == [*title, good, late]


@pytest.mark.slow
def test_a_checkpoints_files_tell_the_fields_of_its_rows(tiny_checkpoints):
    tiny_model("liqe", scenes=[]).save_pretrained("no scenes")
    tiny_processor().save_pretrained("no scenes")
    for model in (*map(str, tiny_checkpoints.values()), "no scenes", *OFFLINE_NAMES):
        row = hf_ciqa.pipeline(model)(photo())
        assert fields_of(json.loads((local_folder(model) / "config.json").read_text())) == list(row)
        assert {field for field in row if isinstance(row[field], dict | list)} <= {*NESTED_FIELDS, "worst_tile"}


def test_a_wrong_model_is_named_even_if_the_first_file_is_refused():
    Path("broken").mkdir()
    Path("broken/config.json").write_text("{")
    for model in ("nothing", "broken"):
        result = run("score", "absent.png", "--model", model)
        assert (result.exit_code, result.stdout) == (2, "") and result.stderr.startswith(f"error: {model}")


def test_a_task_is_scored_by_its_own_head(score, photos, tiny_checkpoints):
    scorer, scores = hf_ciqa.pipeline(tiny_checkpoints["lwf_kg"], task="first"), {}
    for task in ("first", "second"):
        with torch.no_grad():
            scores[task] = scorer.model(**scorer.image_processor(photos[0]), task=task).scores.item()
        [row] = rows_in(score(photos[0], "--task", task, "--format=jsonl", method="lwf_kg").stdout)
        assert row["score"] == pytest.approx(scores[task], abs=1e-4)
        assert row["gate_weights"][task] == 1 and f"+task={task}@" in row["model"]
    assert scores["first"] != pytest.approx(scores["second"], abs=1e-3)
    assert scorer(photos[0], task="second")["score"] == pytest.approx(scores["second"], abs=1e-5)
    assert scorer(photos[0])["score"] == pytest.approx(scores["first"], abs=1e-5)


@pytest.mark.parametrize(
    ("method", "cause"), [("lwf_kg", "no such task; this model has first, second"), ("liqa", "no head for each task")]
)
def test_an_unknown_task_is_one_line(method, cause, score, photos, tiny_checkpoints):
    Path("ratings.csv").write_text(f"image,mos\n{photos[0]},1\n{photos[1]},2\n")
    evaluated = run("evaluate", "--data", "ratings.csv", "--model", tiny_checkpoints[method], "--task", "third")
    for result in (score("photos", "--task", "third", "--output", "out.csv", method=method), evaluated):
        assert result.exit_code == 2 and cause in result.stderr and result.stderr.count("\n") == 1
    assert not Path("out.csv").exists()
    with pytest.raises(hf_ciqa.InputError, match=cause):
        hf_ciqa.pipeline(tiny_checkpoints[method], task="third")


def test_resuming_does_not_mix_tasks_and_evaluate_uses_the_same_head(score, photos, tiny_checkpoints, monkeypatch):
    call = ["--output", "out.csv", "--resume"]
    score(photos[0], *call, "--task", "second", method="lwf_kg")
    for other in ([], ["--task", "first"]):
        assert "other settings" in score("photos", *call, *other, method="lwf_kg").stderr
    assert "1 done earlier" in score("photos", *call, "--task", "second", method="lwf_kg").stderr
    measured, measure = [], figures.measure
    monkeypatch.setattr(figures, "measure", lambda rows, *rest: measured.append(rows) or measure(rows, *rest))
    call = ["evaluate", "--data", "out.csv", "--model", tiny_checkpoints["lwf_kg"], "--task"]
    assert json.loads(run(*call, "first", "--format=json").stdout)["task"] == "first"
    assert ", task second\n" in run(*call, "second").stdout
    first, second = ([row["score"] for row in rows] for rows in measured)
    written = [float(row["score"]) for row in rows_in(Path("out.csv").read_text(), "csv")]
    assert second == pytest.approx(written, abs=1e-4) and first != pytest.approx(written, abs=1e-3)
