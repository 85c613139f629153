"""`score --output scores.parquet`. Kills and full disks are in `test_score_long_jobs`."""

from pathlib import Path

import datasets
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from hf_ciqa.scoring.jobs import job
from hf_ciqa.scoring.jobs.scorer import Scorer
from tests.support.models import KINDS, photo
from tests.support.scoring import ODD_NAMES, rows_in, run, write_photos
from tests.support.shards import pictures, write_shard

OUT = "out.parquet"


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_photos(Path("photos"), 4)


@pytest.fixture
def score(tiny_checkpoints):
    return lambda *arguments, kind="liqe": run("score", "--model", tiny_checkpoints[kind], "--batch-size=1", *arguments)


def stored():
    return parquet.read_table(OUT).to_pylist()


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("kind", KINDS)
def test_it_holds_the_rows_of_json_lines(kind, score):
    Path("photos/0-empty.jpg").touch()
    assert score("photos", "-o", OUT, kind=kind).exit_code == 1
    assert stored() == rows_in(score("photos", "--format=jsonl", kind=kind).stdout)
    assert set(files()) == {OUT, f".{OUT}.sources"}


def test_pandas_and_datasets_read_it(score, photos):
    score(write_shard("a.tar", pictures(2)), "photos", "-o", OUT)
    assert list(pd.read_parquet(OUT).key[:2]) == ["000", "001"]
    assert list(datasets.Dataset.from_parquet(OUT, cache_dir="cache")["path"])[2:] == photos


def test_resuming_scores_what_is_new_or_changed(score, photos):
    score(*photos[:3], "-o", OUT)
    assert "already exists" in score("photos", "-o", OUT).stderr
    photo(50, 50, 9).save(photos[1])
    assert "2 done earlier, 1 earlier replaced" in score("photos", "-o", OUT, "--resume").stderr
    assert stored() == rows_in(score("photos", "--format=jsonl").stdout)
    score(photos[0], "-o", OUT, "--overwrite")
    assert [row["path"] for row in stored()] == photos[:1]


def test_a_file_that_pandas_saved_goes_on_with_its_columns(score, photos):
    score("photos", "-o", OUT)
    pd.read_parquet(OUT).assign(note=[5, 6, 7, 8]).drop(1).to_parquet(OUT, index=False)
    assert "3 done earlier" in score("photos", "-o", OUT, "--resume").stderr
    assert {row["path"]: row["note"] for row in stored()} == dict(zip(photos, [5, None, 7, 8], strict=True))


def test_odd_names_are_not_scored_twice(score):
    Path("odd").mkdir()
    for name in ODD_NAMES:
        photo(40, 40, 0).save(Path("odd", name), "PNG")
    score("odd", "-o", OUT)
    before = stored()
    assert f"{len(ODD_NAMES)} done earlier." in score("odd", "-o", OUT, "--resume").stderr
    assert stored() == before and "odd/=1+1.png" in {row["path"] for row in before}


@pytest.mark.parametrize("begun_by", ["model", "program", "garbage"])
def test_a_refused_file_is_left_as_it_is(begun_by, score):
    if begun_by == "model":
        score("photos", "-o", OUT, kind="liqa")
    elif begun_by == "program":
        parquet.write_table(pa.table({"caption": ["a cat"]}), OUT)
    else:
        Path(OUT).write_bytes(b"PAR1, and no more")
    before = files()
    result = score("photos", "-o", OUT, "--resume")
    assert result.exit_code == 2 and result.stderr.startswith(f"error: {OUT}: was begun by another")
    assert files() == before


@pytest.mark.parametrize("release", ["release_0_1_0", "release_ed26e6d"])
def test_csv_that_a_release_began_under_that_name(release, photos):
    begun = (Path(__file__).parent / release / "scores.csv").read_text()
    Path(OUT).write_text(begun[:-20])
    result = run("score", "photos", "-o", OUT, "--resume")
    assert result.exit_code == 0 and "stays CSV" in result.stderr and "2 done earlier" in result.stderr
    rows = rows_in(Path(OUT).read_text(), "csv")
    assert rows[:2] == rows_in(begun, "csv")[:2] and [row["path"] for row in rows] == photos


def test_it_goes_on_with_the_model_that_began_it(photos):
    run("score", photos[0], "--model", "liqa-r18", "-o", OUT)
    assert "Continuing with liqa-r18" in run("score", *photos[:2], "-o", OUT, "--resume").stderr


def test_a_running_job_shows_its_rows_from_time_to_time(score, monkeypatch):
    monkeypatch.setattr(job, "_SECONDS_BETWEEN_REWRITES", 0)
    monkeypatch.setattr(job, "_WORK_PER_REWRITE", 0)
    rows, seen = Scorer.rows, []

    def watched(self, sources):
        for row in rows(self, sources):
            seen.append(len(stored()))
            yield row

    monkeypatch.setattr(Scorer, "rows", watched)
    score("photos", "-o", OUT)
    assert seen == [0, 1, 2, 3]


def test_the_flag_overrules_the_name(score):
    score("photos", "-o", OUT, "--format=csv")
    score("photos", "-o", "out.bin", "--format=parquet")
    assert Path(OUT).read_text().startswith("path,score") and len(parquet.read_table("out.bin")) == 4
    assert score("photos", "--format=parquet").stderr == "error: Parquet needs a file as --output\n"
