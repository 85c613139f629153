"""`learn` and `adapt`."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import hf_ciqa
from hf_ciqa.cli.main import app
from hf_ciqa.training.strategies.adapt import Adapt
from hf_ciqa.training.teaching.adapt import has_collapsed
from tests.support.datasets import write_csv, write_image
from tests.support.marks import slow_except
from tests.support.recipes import run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Sixty noisy pictures with ratings from 0 to 100, and a file that is no picture."""
    folder = tmp_path_factory.mktemp("mine")
    rows = [[f"photos/{number}.png", 100 * (number * 7 % 60) / 60] for number in range(60)]
    for number, (name, rating) in enumerate(rows):
        write_image(folder / name, rating / 100, number, noisy=True)
    (folder / "photos" / "broken.png").write_text("not a picture")
    write_csv(folder / "ratings.csv", [["image", "mos"], *rows, ["photos/broken.png", 50]])
    write_csv(folder / "few.csv", [["image", "mos"], *rows[:10]])
    return folder


@pytest.fixture(scope="module")
def bases(root, tmp_path_factory):
    """Small copies of the shipped checkpoints, by their recipes, that have learned blur."""
    folder = tmp_path_factory.mktemp("bases")
    network = {"epochs": 1, "steps_per_epoch": 30, "batch_size": 8}
    run("lwf_kg/zoo", root, folder / "lwf_kg", {"stream": ["bid"]})
    for method, head_size in (("liqa", 64), ("sfuda", 256)):
        changes = {"stream": ["bid"], "phases.network": network, "model.head_size": head_size}
        run(f"{method}/zoo", root, folder / method, changes)
    return {name: str(folder / name / "model") for name in ("lwf_kg", "liqa", "sfuda")}


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.parametrize("method", slow_except(["lwf_kg", "liqa"], "lwf_kg"))
def test_learn_improves_the_new_images_and_can_be_taught_again(bases, folder, tmp_path, method, caplog):
    done = invoke("learn", "--data", folder / "ratings.csv", "--model", bases[method], "--output", tmp_path / "a")
    assert done.exit_code == 0, done.exception
    results = json.loads((tmp_path / "a" / "results.json").read_text())
    before, after = (results[key]["ratings"]["srcc"] for key in ("before", "final"))
    assert f"{before:.3f} before, {after:.3f} after" in done.stdout
    assert after > before
    assert "broken.png" in caplog.text
    assert str(folder) not in (tmp_path / "a" / "README.md").read_text() + json.dumps(results)

    again = hf_ciqa.learn(folder / "ratings.csv", tmp_path / "b", model=tmp_path / "a", tune_backbone=True)
    assert again["before"]["ratings-2"]["srcc"] > before
    assert hf_ciqa.pipeline(tmp_path / "b").model.config.tasks == ["bid", "ratings", "ratings-2"]


def test_learn_says_when_the_result_is_no_better(bases, folder, tmp_path, caplog):
    rows = [
        [
            folder / f"photos/{n}.png",
            (n * 7 % 60) * (1 if n < 45 else -1) + 60 * (n >= 45),
            "train" if n < 45 else "validation",
        ]
        for n in range(60)
    ]
    write_csv(tmp_path / "contrary.csv", [["image", "mos", "split"], *rows])
    hf_ciqa.learn(tmp_path / "contrary.csv", tmp_path / "out", model=bases["lwf_kg"])
    assert "no better" in caplog.text


@pytest.mark.parametrize(
    ("words", "method", "message"),
    [
        (["learn", "--data", "few.csv"], "lwf_kg", "few.csv: too few rated images to learn from: 10"),
        (["learn", "--data", "ratings.csv"], "sfuda", "needs one of type lwf_kg or liqa"),
        (["learn", "--data", "ratings.csv", "--name", "bid"], "liqa", "already used this name"),
        (["adapt", "--images", "photos/1.png"], "sfuda", "too few readable images: 1"),
        (["adapt", "--images", "photos", "--check", "ratings.csv"], "sfuda", "besides those in the check: 0"),
        (["adapt", "--images", "nowhere"], "sfuda", "nowhere: no such file or folder"),
        (["adapt", "--images", "photos"], "liqa", "needs one of type sfuda"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(bases, folder, tmp_path, monkeypatch, words, method, message):
    monkeypatch.chdir(folder)
    done = invoke(*words, "--model", bases[method], "--output", tmp_path / "out")
    assert done.exit_code == 2
    assert message in done.stderr.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_is_never_overwritten(bases, folder):
    with pytest.raises(hf_ciqa.InputError, match="never overwritten"):
        hf_ciqa.learn(folder / "ratings.csv", bases["lwf_kg"], model=bases["lwf_kg"])


def test_adapt_adds_the_default_domain_and_only_scores_the_check(bases, folder, tmp_path, monkeypatch, caplog):
    trained_on, phase = [], Adapt._phase
    monkeypatch.setattr(
        Adapt, "_phase", lambda self, images, s: trained_on.extend(images.examples) or phase(self, images, s)
    )
    words = ["--images", folder / "photos", "--check", folder / "few.csv", "--model", bases["sfuda"]]
    done = invoke("adapt", *words, "--output", tmp_path / "out")
    assert "SRCC on 10 checked images" in done.stdout
    assert "broken.png" in caplog.text
    assert {each.source for each in trained_on} == {str(folder / f"photos/{number}.png") for number in range(10, 60)}
    counts = [[int(word) for word in line.split()[1:] if word.isdigit()] for line in done.stdout.splitlines()[1:9]]
    assert np.sum(counts, axis=0).tolist() == [50, 50]

    picture, adapted = str(folder / "photos/1.png"), hf_ciqa.pipeline(tmp_path / "out")
    assert adapted(picture)["domain"] == "photos"
    assert adapted(picture, domain="source")["score"] == hf_ciqa.pipeline(bases["sfuda"])(picture)["score"]


def test_scores_have_collapsed_when_little_of_their_spread_is_left():
    before = np.linspace(2, 4, 20)
    assert has_collapsed(before, 3 + before / 10)
    assert not has_collapsed(before, before / 2)
