"""The model behind the page, a step at a time."""

import json
from unittest import mock

import pytest

import hf_ciqa
from hf_ciqa.rating import session as sessions
from hf_ciqa.rating.learner import Learner
from hf_ciqa.rating.model_work import ModelWork
from hf_ciqa.rating.session import Session
from hf_ciqa.training.teaching import from_ratings as teaching
from tests.support.marks import slow_except
from tests.support.models import photo
from tests.support.rating import answer_next, session_in, table_rows, write_lit_photos
from tests.support.recipes import without_plots
from tests.support.scoring import run


def model_work(session, model, taught=None):
    return ModelWork(session, Learner(session.answers, str(model), 0, "cpu"), "cpu", (taught or mock.Mock()))


def settle(work, session):
    with without_plots():
        while work.step():
            pass
    return session.view()


def finish(work, session):
    session.ask_to_finish()
    return settle(work, session)["outcome"]


def test_the_page_asks_for_as_many_ratings_as_teaching_needs():
    assert sessions.FEWEST_RATINGS == teaching.FEWEST_RATINGS


@pytest.mark.parametrize("kind", slow_except(["lwf_kg", "lwf_kg_dino", "liqa_dino"], "lwf_kg_dino"))
def test_it_gives_the_figures_and_the_checkpoint_of_learn(tiny_checkpoints, folder, output, tmp_path, kind):
    with session_in(folder, output) as session:
        work = model_work(session, tiny_checkpoints[kind])
        settle(work, session)
        assert len(session.features) == 40
        for _ in range(20):
            assert session.view()["obstacle"]
            answer_next(session)
        outcome, shown = finish(work, session), session.view()["agreement"]
    assert (outcome["checkpoint"], outcome["ratings"], shown["ratings"]) == (str(output / "model"), 20, 20)

    with without_plots():
        results = hf_ciqa.learn(output / "ratings.csv", tmp_path / "learned", model=tiny_checkpoints[kind])
    for ours, theirs in (("before", "before"), ("after", "final")):
        assert shown[ours]["srcc"] == pytest.approx(results[theirs]["ratings"]["srcc"], abs=0.02)
        assert shown[ours]["interval"] == pytest.approx(results[theirs]["ratings"]["srcc_interval"], abs=0.02)
    models, files = (output / "model", tmp_path / "learned"), sorted(map(str, folder.iterdir()))
    ours, theirs = ([row["score"] for row in hf_ciqa.pipeline(each)(files)] for each in models)
    assert ours == pytest.approx(theirs, abs=0.01)


@pytest.mark.slow
def test_rating_goes_on_after_finishing_and_no_checkpoint_is_replaced(tiny_checkpoints, folder, output):
    with session_in(folder, output) as session:
        work = model_work(session, tiny_checkpoints["lwf_kg_dino"])
        first = [answer_next(session) for _ in range(21)][0]  # noqa: RUF015
        assert finish(work, session) == finish(work, session)
        weights, srcc = (output / "model/model.safetensors").read_bytes(), session.view()["agreement"]["after"]["srcc"]
        for _ in range(11):
            answer_next(session)
        assert settle(work, session)["agreement"]["earlier"] == {"ratings": 21, "srcc": srcc}

        (folder / first).unlink()
        with mock.patch(
            "hf_ciqa.training.teaching.checkpoint_update.write_model_report", side_effect=OSError("the disk is full")
        ):
            assert finish(work, session) == {"error": "the disk is full"}
        outcome = finish(work, session)
    assert outcome["ratings"] == 31
    assert outcome["command"].endswith(f"--model {output}/model-2 --output {output}/scores-2.csv --device cpu")
    assert (output / "model/model.safetensors").read_bytes() == weights
    assert json.loads((output / "model-2/config.json").read_text())["tasks"] == ["first", "second", "ratings"]
    assert "--data ratings.csv --allow-missing" in json.loads((output / "model-2/results.json").read_text())["command"]


@pytest.mark.slow
def test_the_same_ratings_get_one_checkpoint_in_whichever_run(tiny_checkpoints, folder, output):
    def finished(model, answer=lambda session: None):
        with session_in(folder, output) as session:
            answer(session)
            return finish(model_work(session, tiny_checkpoints[model]), session)

    first = finished("lwf_kg_dino", lambda session: [answer_next(session) for _ in range(20)])
    assert finished("lwf_kg_dino") == first
    assert finished("lwf_kg_dino", answer_next)["checkpoint"] == str(output / "model-2")
    (output / "scores.csv").touch()
    assert finished("lwf_kg_dino", Session.undo) == first | {"command": f"{first['command']} --resume"}
    assert finished("lwf_kg")["checkpoint"] == str(output / "model-3")
    photo(48, 48, 99).save(folder / table_rows(output)[0][0])
    assert finished("lwf_kg")["checkpoint"] == str(output / "model-4")


def test_a_folder_with_too_few_readable_pictures_is_refused_before_any_is_rated(tmp_path, output):
    folder = write_lit_photos(tmp_path / "few", 15)
    for number in range(10):
        (folder / f"text-{number}.png").write_text("not a picture")
    result = run("rate", folder, "--output", output, "--no-browser")
    assert result.exit_code == 2 and "only 15 of its 25 pictures can be read" in result.stderr
    assert not output.exists()


def test_ratings_that_are_all_alike_teach_nothing(tiny_checkpoints, folder, output):
    for number in range(5):
        (folder / f"empty-{number}.png").touch()
    with session_in(folder, output) as session:
        work = model_work(session, tiny_checkpoints["lwf_kg_dino"])
        assert settle(work, session)["unreadable"] == 5
        for _ in range(20):
            answer_next(session, 3)
        assert settle(work, session)["agreement"] is None
        with pytest.raises(hf_ciqa.InputError, match="All your ratings are the same"):
            session.ask_to_finish()


def test_a_wrong_model_or_device_ends_the_command(tiny_checkpoints, folder, output, monkeypatch):
    monkeypatch.setattr("hf_ciqa.cli.commands.rate._HEAD_START_SECONDS", 0)
    wrong = {"rate needs one of type lwf_kg or liqa": ["--model", tiny_checkpoints["liqe"]], "tpu": ["--device", "tpu"]}
    for cause, flags in wrong.items():
        result = run("rate", folder, "--output", output, "--no-browser", *flags)
        assert result.exit_code == 2
        assert cause in result.stderr.splitlines()[-1]
