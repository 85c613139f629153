"""All that `hf-ciqa score` writes reads back."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from hf_ciqa.data.export import export_dataset
from hf_ciqa.data.load import image_sources, load_dataset
from hf_ciqa.data.provenance import origin_of
from hf_ciqa.models.errors import InputError
from hf_ciqa.scoring.jobs.formats import Format, header, record
from hf_ciqa.scoring.jobs.parquet_output import open_parquet
from tests.support.pages import CHECKOUT

COLUMNS = ["path", "score", "scene", "distortion", "domain", "warning", "error", "model", "format_version"]
AWKWARD = ["=1+1.jpg", "'=1+1.jpg", "-a.png", "@b", " c.jpg", "2024", "total", "# d, e;f.jpg", 'g"\nh.jpg', "i\\j.jpg"]
AWKWARD += ["k  (1).jpg", "\udcff.jpg", "é\u202e.jpg"]


def write_scores(path, form, names):
    """Each file holds its own name, and a failed image comes last."""
    usual = dict(
        zip(COLUMNS[2:], ["night", "jpeg compression", "a rather long name", None, None, "m@1", 1], strict=True)
    )
    rows = [usual | {"path": name, "score": 1 + n / 4} for n, name in enumerate(names)]
    rows[0]["warning"] = "too small (40×36)"
    rows.append(usual | {"path": "broken.jpg", "score": None, "error": "not an image"})
    for name in names:
        Path(name).write_bytes(os.fsencode(name))
    path.parent.mkdir(exist_ok=True)
    if form == Format.parquet:
        with open_parquet(path, COLUMNS, resume=False) as writer:
            writer.begin()
            for row in rows:
                writer.write(row)
    else:
        path.write_bytes((header(form, COLUMNS) + "".join(record(form, COLUMNS, row) for row in rows)).encode())
    return path


def names_in_files(data):
    return [os.fsdecode(Path(each).read_bytes() if isinstance(each, str) else each) for each in image_sources(data)]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("form", Format)
def test_every_format_reads_back_from_another_folder(tmp_path, form):
    data = load_dataset(write_scores(tmp_path / "results/scores", form, AWKWARD))
    export_dataset(data, tmp_path / "export")
    for rated in (data["unsplit"], load_dataset(tmp_path / "export")["unsplit"]):
        assert names_in_files(rated) == AWKWARD
        assert rated["score"][:] == [1 + n / 4 for n in range(len(AWKWARD))]
        assert set(rated["distortion"]) == {None}
        assert "a model's and not people's" in origin_of(rated)["notes"][0]
        assert "no score at all is left out" in origin_of(rated)["notes"][1]


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.text("aA1 '\"=-,;\t\r\n\\#~é\udce9", min_size=1, max_size=4), min_size=2, max_size=4, unique=True),
    st.sampled_from([Format.csv, Format.jsonl]),
)
@example(["a ", "a", "~"], Format.csv)
def test_any_name_reads_back(tmp_path, names, form):
    assert names_in_files(load_dataset(write_scores(tmp_path / "scores", form, names))["unsplit"]) == names


def test_scores_of_shards_say_why_their_images_are_missing(tmp_path):
    rows = [f"a.tar::{n}.jpg,a.tar,{n},{n},,m@1,1" for n in (2, 3)]
    Path("scores.csv").write_text("\n".join(["path,shard,key,score,error,model,format_version", *rows]))
    with pytest.raises(InputError, match="lie in shards"):
        load_dataset("scores.csv")


def test_ratings_typed_beside_guarded_names(tmp_path):
    write_scores(tmp_path / "scores.csv", Format.csv, ["=1+1.jpg", "-a.png"])
    (tmp_path / "rated.csv").write_text("path,mos\n'=1+1.jpg,2\n'-a.png,4\n")
    assert load_dataset("rated.csv")["unsplit"]["name"][:] == ["=1+1.jpg", "-a.png"]


@pytest.mark.parametrize(
    ("form", "edit"),
    [
        (Format.table, lambda text: text.replace("\n", " \r") + "  \r"),
        (Format.table, lambda text: text + text),
        (Format.csv, lambda text: text + "Total,2.25,,,,,,,3\n"),
    ],
)
def test_a_file_that_was_saved_again(tmp_path, form, edit):
    path = write_scores(tmp_path / "scores", form, ["a.jpg", "b.jpg"])
    path.write_bytes(edit(path.read_bytes().decode()).encode())
    assert load_dataset(path)["unsplit"]["score"][:] == [1, 1.25]


def test_the_torn_last_row_of_a_killed_job_is_left_out(tmp_path):
    path = write_scores(tmp_path / "scores.csv", Format.csv, ["a.jpg", "b.jpg", "c.jpg", "d.jpg"])
    path.write_text(path.read_text().partition("1.75")[0] + "1.7")
    assert load_dataset(path)["unsplit"]["score"][:] == [1, 1.25, 1.5]


@pytest.mark.parametrize("name", ["scores.csv", "scores.jsonl"])
def test_the_first_releases_files(tmp_path, name):
    (tmp_path / "photos").mkdir()
    for n in range(3):
        (tmp_path / f"photos/00{n}.png").touch()
    shutil.copy(CHECKOUT / "tests/cli/release_0_1_0" / name, tmp_path)
    assert load_dataset(name)["unsplit"]["raw_score"][:] == [1.0218, 1.7694, 1.2853]
