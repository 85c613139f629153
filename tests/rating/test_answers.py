"""What `rate` stores, and how it goes on from there."""

import json
import shutil
from pathlib import Path
from unittest import mock

import pytest

import hf_ciqa
from hf_ciqa import InputError
from tests.support.models import photo
from tests.support.rating import answer_next, session_in, table_rows
from tests.support.scoring import ODD_NAMES, run


def test_the_table_is_read_from_anywhere_whatever_the_names(tmp_path, output, monkeypatch, caplog):
    folder, names = tmp_path / "=odd, folder", [*ODD_NAMES, "=1+1.jpg", "space at the end ", "007", "back\\new.png"]
    folder.mkdir()
    for seed, name in enumerate(names):
        photo(seed=seed).save(folder / name, "png")
    monkeypatch.chdir(tmp_path)
    with session_in(Path(folder.name), Path("out")) as session:
        given = {}
        for number in range(len(names)):
            name = answer_next(session, 2 + number % 3)
            given[Path(session.pictures.paths[session.pictures.prefix + name]).read_bytes()] = 2 + number % 3
    assert len((output / "ratings.csv").read_text(encoding="utf-8").splitlines()) == 1 + len(names)

    monkeypatch.chdir(tmp_path.parent)
    rows = hf_ciqa.load_dataset(output / "ratings.csv")["unsplit"].with_format("arrow")[:].to_pylist()
    assert {row["image"]["bytes"] or Path(row["image"]["path"]).read_bytes(): row["score"] for row in rows} == given
    assert caplog.messages == []
    with session_in(folder, output) as session:
        assert (session.view()["rated"], session.offer_another()) == (len(names), False)


def test_skips_and_undo_outlast_a_restart(folder, output):
    with session_in(folder, output) as session:
        names = [answer_next(session, rating) for rating in (None, 4, None, None, 2, 5)]
        session.undo()
    for name, rating in reversed(list(zip(names, (None, 4, None, None, 2), strict=False))):
        with session_in(folder, output) as session:
            assert session.view()["last"] == {"name": name, "rating": rating}
            assert session.pictures.prefix + name not in session.pool()
            session.undo()
            assert session.view()["queue"][0]["name"] == name
    with session_in(folder, output) as session:
        session.undo()
        assert (session.view()["last"], len(session.pool()), table_rows(output)) == (None, 40, [])


def test_a_failed_write_changes_nothing(folder, output):
    with session_in(folder, output) as session:
        first = answer_next(session, 3)
        with mock.patch("os.fsync", side_effect=OSError(28, "No space left on device")), pytest.raises(OSError):
            answer_next(session, 4)
        assert (session.view()["rated"], len(session.queue), table_rows(output)) == (1, 1, [(first, 3)])


def test_edits_in_a_spreadsheet_are_kept_even_while_it_runs(folder, output):
    with session_in(folder, output) as session:
        one, two, three = (answer_next(session, 3) for _ in range(3))
        edited = f"Image;Rating;\r\n{folder / one};4,5;\r\n{folder / three};;\r\n;;\r\n"
        (output / "ratings.csv").write_text(edited, encoding="utf-16", newline="")
        four = answer_next(session, 1)
        assert table_rows(output) == [(one, 4.5), (four, 1)]
        assert {str(folder / two), str(folder / three)} <= set(session.pool())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("image,rating\na.png,6\n", "row 2: is not an image with a rating from 1 to 5"),
        ("image,rating\na.png,good\n", "row 2: is not an image"),
        ("image,rating\na.png,4,my note\n", "row 2: is not an image"),
        ("image,rating\na.png,4\na.png,3\n", "row 3: rates a.png a second time"),
        ("image,rating,note\n", "must have just the columns image and rating"),
        ("", "must have just the columns"),
    ],
)
def test_a_table_that_saving_would_spoil_is_left_alone(folder, output, text, cause):
    with session_in(folder, output) as session:
        answer_next(session)
    (output / "ratings.csv").write_text(text)
    with pytest.raises(InputError, match=rf"ratings\.csv.*{cause}"), session_in(folder, output):
        pass
    assert (output / "ratings.csv").read_text() == text


def test_a_moved_folder_is_followed_and_another_is_refused(folder, output, tmp_path):
    with session_in(folder, output) as session:
        rated, skipped, deleted = (answer_next(session, rating) for rating in (5, None, 2))
    other = shutil.copytree(folder, tmp_path / "same names")
    photo().save(other / rated)
    with pytest.raises(InputError, match="holds the ratings of another folder"), session_in(other, output):
        pass

    moved = folder.rename(tmp_path / "moved")
    (moved / deleted).unlink()
    with session_in(moved, output) as session:
        assert session.usable_ratings() == {str(moved / rated): 5}
        assert (list(session.answers.skips), session.view()["missing"]) == ([str(moved / skipped)], 1)
    assert table_rows(output) == [(rated, 5), (deleted, 2)]


def test_the_state_has_a_version(folder, output):
    with session_in(folder, output) as session:
        answer_next(session)
    file = output / "rating_state.json"
    state = json.loads(file.read_text())
    assert state["format_version"] == 1
    for text, cause in {json.dumps(state | {"format_version": 2}): "format 2 is newer", "[1": "damaged"}.items():
        file.write_text(text)
        with pytest.raises(InputError, match=rf"rating_state\.json: {cause}"), session_in(folder, output):
            pass


def test_wrong_calls_get_one_line(folder, output, tmp_path):
    def error(*arguments):
        result = run("rate", *arguments, "--no-browser")
        assert result.exit_code == 2
        return result.stderr.splitlines()[-1]

    broken = tmp_path / "broken"
    broken.mkdir()
    assert "gone: no such folder" in error(tmp_path / "gone", "--output", output)
    assert "0.png: not a folder" in error(folder / "0.png", "--output", output)
    assert "too few pictures to learn from: 0" in error(broken, "--output", output)
    assert not output.exists()
    for number in range(20):
        (broken / f"{number}.jpg").touch()
    assert "none of its 20 pictures can be read" in error(broken, "--output", output)
    assert "was not begun by `hf-ciqa rate`" in error(folder, "--output", broken)
    assert len(list(broken.iterdir())) == 20
    with session_in(folder, output) as session:
        answer_next(session)
        assert "another `hf-ciqa rate` is using it" in error(folder, "--output", output)
    (output / "model").mkdir()
    assert "was trained on these ratings" in error(folder, "--output", output, "--model", output / "model")
