"""Resuming after a source has changed, or after a bad moment, gives the rows of a job that began only then.

The files in `release_shards` were written by the first release that read shards, while its server was failing. Only the
server's port was replaced.
"""

import json
import os
import shutil
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

from hf_ciqa.models import image_batches, image_preparation, retries
from hf_ciqa.scoring.jobs import job
from tests.support.file_server import serving
from tests.support.hub_server import Repo, running_hub
from tests.support.marks import slow_except
from tests.support.models import photo
from tests.support.scoring import noting_sources, rows_in, run, write_photos
from tests.support.shards import SUFFIXES, pictures, write_shard

RELEASED = Path(__file__).parent / "release_shards"
both_formats = pytest.mark.parametrize("form", ["csv", "jsonl"])


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with serving() as server:
        yield server


@pytest.fixture
def score(tiny_checkpoints):
    return lambda *arguments: run("score", "--model", tiny_checkpoints["liqe"], "--batch-size=1", *arguments)


@pytest.fixture
def resume(score):
    """Resumes, and checks the file against a new job's."""

    def resume(*arguments, form="jsonl"):
        result = score(*arguments, "--output", f"out.{form}", "--resume")
        fresh = score(*arguments, "--format", form)
        assert sorted(Path(f"out.{form}").read_text().splitlines()) == sorted(fresh.stdout.splitlines())
        assert result.exit_code == fresh.exit_code and result.stderr.startswith(fresh.stderr.partition(".\n")[0])
        return result

    return resume


@pytest.fixture
def decoded(monkeypatch):
    monkeypatch.setattr(image_preparation, "open_image", noting_sources(opened := []))
    return lambda: [each for each in opened if isinstance(each, str | dict)]


def keep_lines(path, count):
    Path(path).write_text("".join(Path(path).read_text().splitlines(keepends=True)[:count]))


@both_formats
@pytest.mark.parametrize("done", [4, 8])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_rows_that_are_dropped_from_a_shard(suffix, done, form, score, resume):
    score(write_shard(f"a.{suffix}", pictures(8)), "--output", f"out.{form}")
    keep_lines(f"out.{form}", done + (form == "csv"))
    resume(write_shard(f"a.{suffix}", pictures(6, 2)), form=form)


def test_a_table_without_keys_is_judged_by_its_pictures(score, resume):
    images = list(pictures(4).values())
    parquet.write_table(pa.table({"image": images}), "a.parquet")
    score("a.parquet", "--output", "out.jsonl")
    parquet.write_table(pa.table({"image": [images[0], images[2], images[1]]}), "a.parquet")
    assert "1 done earlier, 2 earlier replaced, 1 earlier removed." in resume("a.parquet").stderr


def test_a_file_that_a_table_names_is_watched_too(score, resume):
    photos = write_photos(Path("photos"), 2)
    parquet.write_table(pa.table({"file": photos}), "a.parquet")
    score("a.parquet", "--image-column=file", "--output", "out.jsonl")
    photo(50, 50, 9).save(photos[1])
    assert "1 done earlier, 1 earlier replaced" in resume("a.parquet", "--image-column=file").stderr


@both_formats
def test_a_replaced_file_is_scored_again_in_its_place(form, score, resume):
    photos = [f"{number}.bmp" for number in range(3)]
    for seed, path in enumerate(photos):
        photo(40, 40, seed).save(path)
    Path("mended.png").write_text("still being copied")
    score(*photos, "mended.png", "--output", f"out.{form}")
    before = Path(photos[1]).stat()
    photo(40, 40, 9).save(photos[1])
    os.utime(photos[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    photo().save("mended.png")
    assert "2 done earlier, 2 earlier replaced" in resume(*photos, "mended.png", form=form).stderr
    assert [row["path"] for row in rows_in(Path(f"out.{form}").read_text(), form)] == [*photos, "mended.png"]


def test_what_was_only_moved_or_cleared_away_or_is_bad_is_not_decoded_again(score, decoded, monkeypatch):
    photos = write_photos(Path("job/photos"), 3)
    monkeypatch.chdir("job")
    Path("../bad.png").write_text("no picture")
    call = [*(each.removeprefix("job/") for each in photos), "a.tar", "../bad.png", "--output", "out.csv", "--resume"]
    write_shard("a.tar", pictures(2))
    score(*call)
    whole, count = Path("out.csv").read_bytes(), len(decoded())
    monkeypatch.chdir(shutil.copytree(".", "../copy", copy_function=shutil.copy))
    Path("photos/000.png").unlink()
    assert "6 done earlier" in score(*call).stderr
    assert Path("out.csv").read_bytes() == whole and len(decoded()) == count


@pytest.mark.parametrize("sends_tags", [True, False])
def test_a_shard_that_changed_on_its_server(sends_tags, server, score, resume):
    server.sends_tags = sends_tags
    server.files["a.parquet"] = Path(write_shard("a.parquet", pictures(4))).read_bytes()
    score(url := f"{server.url}/a.parquet", "--output", "out.jsonl")
    server.files["a.parquet"] = Path(write_shard("a.parquet", pictures(1) | pictures(2, 2))).read_bytes()
    assert "1 done earlier, 2 earlier replaced, 1 earlier removed" in resume(url).stderr


@both_formats
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_an_outage_lost_is_scored_on_resuming(suffix, form, server, score, resume):
    server.files[f"a.{suffix}"] = content = Path(write_shard(f"a.{suffix}", pictures(20))).read_bytes()
    server.lost = range(len(content) // 4, len(content) // 3)
    url = f"{server.url}/a.{suffix}"
    assert score(url, "--output", f"out.{form}").exit_code == 1
    resume(url, form=form)
    server.lost = range(0)
    assert resume(url, form=form).stderr.startswith("20 scored")


def test_a_url_is_asked_again_unless_it_is_gone(server, score):
    server.files["a.png"], server.lost = pictures(1)["000"], range(1)
    call = [f"{server.url}/a.png", f"{server.url}/gone.png", "--output", "out.csv", "--resume"]
    assert "2 failed" in score(*call).stderr
    server.lost, server.requests = range(0), []
    assert "1 failed, 1 done earlier, 1 earlier replaced" in score(*call).stderr
    assert [path for path, _ in server.requests] == ["/a.png"]


@pytest.mark.parametrize(("module", "step"), [(image_preparation, "decode"), (image_batches, "_score_views")])
@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("DefaultCPUAllocator: can't allocate memory")])
def test_a_lack_of_memory_is_tried_again_on_resuming(module, step, error, score, resume, monkeypatch):
    write_photos(Path("photos"), 2)
    real, calls = getattr(module, step), []

    def failing(*arguments, **options):
        calls.append(None)
        if len(calls) > 1:  # The first is the scorer's own probe.
            raise error
        return real(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(module, step, failing)
        score("photos", "--output", "out.jsonl")
    assert [row["error"][:17] for row in rows_in(Path("out.jsonl").read_text())] == [retries.NO_MEMORY] * 2
    assert len(calls) == 7 and resume("photos").exit_code == 0


def test_a_model_that_fits_no_picture_is_one_line(score, monkeypatch):
    def failing(*_):
        raise MemoryError

    monkeypatch.setattr(image_batches, "_score_views", failing)
    result = score(*write_photos(Path("photos"), 1), "--output", "out.csv")
    assert result.exit_code == 2 and "not enough memory to run it" in result.stderr and not Path("out.csv").exists()


def test_a_job_that_is_cut_off_among_its_replacements_doubles_no_row(score, resume, monkeypatch):
    score(write_shard("a.tar", pictures(6)), "--output", "out.jsonl")
    write_shard("a.tar", dict(zip(pictures(6), pictures(6, 1).values(), strict=True)))
    real, seen = job.Job.add, []

    def add(self, row):
        real(self, row)
        seen.append([each["key"] for each in rows_in(Path("out.jsonl").read_text())])
        if len(seen) == 3:
            assert "another job is writing it" in score("a.tar", "--output", "out.jsonl", "--resume").stderr
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job.Job, "add", add)
        patch.setattr(job, "_SECONDS_BETWEEN_REWRITES", 0)
        patch.setattr(job, "_WORK_PER_REWRITE", 0)
        assert score("a.tar", "--output", "out.jsonl", "--resume").exit_code == 130
    assert seen == [list(pictures(6))] * 3 and "3 done earlier, 3 earlier replaced" in resume("a.tar").stderr


def test_a_replaced_row_crosses_a_filter_both_ways(score, resume):
    photos = write_photos(Path("photos"), 4)
    rows = sorted(rows_in(score("photos", "--format=jsonl").stdout), key=lambda row: row["score"])
    bound = ["--min-score", rows[2]["score"]]
    score("photos", *bound, "--output", "out.jsonl")
    Path(".out.jsonl.left-out").write_text("".join(json.dumps(row) + "\n" for row in rows[:2]))
    worst, best = Path(rows[0]["path"]), Path(rows[-1]["path"])
    swapped = worst.read_bytes(), best.read_bytes()
    best.write_bytes(swapped[0])
    worst.write_bytes(swapped[1])
    assert f"{len(photos) - 2} done earlier, 2 earlier replaced" in resume("photos", *bound).stderr


def test_fingerprints_may_be_torn_or_lost_but_not_newer(score, resume):
    write_photos(Path("photos"), 3)
    score("photos", "--output", "out.jsonl")
    whole = (sources := Path(".out.jsonl.sources")).read_text()
    for content in (whole[:-9], whole[:9], "[1]\nnull\n\0"):
        sources.write_text(content)
        assert "3 done earlier" in resume("photos").stderr
    sources.write_text(whole.replace('"format_version": 1', '"format_version": 2'))
    result = score("photos", "--output", "out.jsonl", "--resume")
    assert result.exit_code == 2 and ".out.jsonl.sources: format 2 is newer" in result.stderr


@both_formats
@pytest.mark.parametrize("change", slow_except([None, "keys", "pictures"], None))
def test_a_released_job_with_failures_is_finished(change, form, server):
    given = {None: pictures(4), "keys": pictures(3, 1), "pictures": pictures(4) | {"001": pictures(1, 9)["009"]}}
    write_shard("a.parquet", given[change])
    parquet.write_table(pa.table({"key": ["0", "1"], "jpg": [None, pictures(1)["000"]]}), "crawl.parquet")
    server.files = {"a.tar": Path(write_shard("a.tar", pictures(3))).read_bytes(), "a.png": pictures(1)["000"]}
    output = Path(f"out.{form}")
    output.write_text((RELEASED / f"scores.{form}").read_text().replace("PORT", str(server.server_port)))
    if change == "pictures":
        os.utime("a.parquet", (output.stat().st_mtime + 5,) * 2)
    call = ["score", "a.parquet", "crawl.parquet", f"{server.url}/a.tar", f"{server.url}/a.png"]
    result = run(*call, "--output", output, "--resume")
    assert result.exit_code == 0 and (change or "6 done earlier" in result.stderr)
    fresh = run(*call, "--model", "liqe-r18", "--format", form).stdout
    rows, wanted = (sorted(rows_in(text, form), key=lambda row: row["path"]) for text in (output.read_text(), fresh))
    assert [(row["path"], row.get("key")) for row in rows] == [(row["path"], row.get("key")) for row in wanted]
    assert [float(row["score"]) for row in rows] == pytest.approx([float(row["score"]) for row in wanted], abs=2e-4)


def test_a_dataset_on_the_hub_that_is_gated_absent_and_changed(tmp_path, score, resume):
    files = {f"{key}.png": each for key, each in pictures(3).items()}
    with running_hub(tmp_path / "hf-home") as hub:
        assert score("tester/set", "--output", "out.jsonl").exit_code == 1
        files["a.zip"] = Path(write_shard("a.zip", pictures(1))).read_bytes()
        hub.repos["dataset", "tester/set"] = repo = Repo(False, files, gated=True)
        url = f"{hub.url}/datasets/tester/set/resolve/main"
        for address in ("tester/set", "hf://datasets/tester/set/a.zip", f"{url}/a.zip", f"{url}/000.png"):
            result = score(address, "--format=jsonl")
            assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
            assert "tester/set" in result.stderr and "gated" in result.stderr
        repo.gated = False
        assert resume("tester/set").exit_code == 0
        files["001.png"] = files["002.png"]
        assert "3 done earlier, 1 earlier replaced" in resume("tester/set").stderr
