"""`hf-ciqa score --maps`."""

from pathlib import Path

import pytest
from PIL import ExifTags, Image

import hf_ciqa
from hf_ciqa.scoring.jobs.map_folder import MapFolder
from hf_ciqa.scoring.maps import map_name, write_map
from tests.support.models import photo
from tests.support.scoring import ODD_NAMES, rows_in, run, write_photos
from tests.support.shards import pictures, write_shard


@pytest.fixture
def score(tiny_checkpoints, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_photos(Path("photos"), 3)

    def score(*arguments, kind="liqe_dino"):
        return run("score", "--model", tiny_checkpoints[kind], "--format", "jsonl", *arguments)

    return score


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_each_scored_image_gets_a_map_and_the_rows_stay_as_they_are(score):
    for name in ODD_NAMES:
        photo().save(Path("photos", name), "PNG")
    Path("photos/bad.png").write_bytes(b"no image")
    sources = ["photos", write_shard("a.tar", pictures(2)), write_shard("b.parquet", pictures(2))]
    result = score(*sources, "--maps", "out/maps")
    rows = rows_in(result.stdout)
    assert rows == rows_in(score(*sources).stdout)
    assert len(names_in("out/maps")) == len(rows) - 1 == 3 + len(ODD_NAMES) + 4
    assert Image.open(Path("out/maps", map_name("a.tar::001.png"))).size == (53, 53)
    assert "Maps: out/maps" in result.stderr


def test_the_file_is_the_pipelines_map_over_the_upright_picture(score, tiny_checkpoints):
    upright, exif = photo(240, 120), Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    upright.transpose(Image.Transpose.ROTATE_90).save("turned.png", exif=exif)
    score("turned.png", "--maps", "maps")
    row = hf_ciqa.pipeline(tiny_checkpoints["liqe_dino"])(upright, quality_map=True)
    expected = write_map("expected", "turned.png", upright, row["quality_map"])
    assert Path("maps", expected.name).read_bytes() == expected.read_bytes()


def test_only_rows_that_pass_the_filter_get_one(score):
    lowest = min(rows_in(score("photos").stdout), key=lambda row: row["score"])
    score("photos", "--max-score", lowest["score"], "--maps", "maps")
    assert names_in("maps") == {map_name(lowest["path"])}


@pytest.mark.parametrize("folder", ["photos", "photos/maps"])
def test_maps_among_the_photos_are_not_scored_and_replace_no_photo(score, folder):
    before = {path: path.read_bytes() for path in Path("photos").iterdir()}
    for _ in range(2):
        assert len(rows_in(score("photos", "--maps", folder).stdout)) == 3
    assert len(list(Path("photos").rglob("*.jpg"))) == 3
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize(
    ("kind", "folder", "cause"),
    [("liqa", "maps", "gives no map"), ("liqe_dino", "photos/000.png/x", "cannot be written")],
)
def test_a_wrong_call_is_refused_before_anything_is_written(score, kind, folder, cause):
    result = score("photos", "--maps", folder, "--output", "scores.jsonl", kind=kind)
    assert result.exit_code == 2 and cause in result.stderr and result.stderr.count("\n") == 1
    assert names_in(".") == {"photos"}


def test_a_picture_that_is_gone_keeps_its_row_with_a_warning(tmp_path):
    row = {"path": str(tmp_path / "gone.png"), "warning": None}
    MapFolder(tmp_path, bool).add(row, row["path"], [[3]], 100, None)
    assert row["warning"].startswith("no map: cannot be read")
