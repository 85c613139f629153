"""`score --part I/N`."""

import shutil
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

from hf_ciqa.scoring.score_files import ScoreFiles
from tests.support.file_server import serving
from tests.support.hub_server import Repo, running_hub
from tests.support.scoring import rows_in, run, write_photos
from tests.support.shards import SUFFIXES, pictures, write_shard


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def score(tiny_checkpoints):
    return lambda *arguments, **options: run("score", "--model", tiny_checkpoints["liqe"], *arguments, **options)


@pytest.fixture
def scored(score):
    """The paths of the rows."""

    def scored(*arguments, status=0, **options):
        result = score(*arguments, "--format=jsonl", **options)
        assert result.exit_code == status, result.stderr
        return [row["path"] for row in rows_in(result.stdout)]

    return scored


def test_a_folder_under_any_mount_point(scored):
    for number in range(12):
        write_photos(Path(f"here/{number}"), 1)  # All have one name.
    elsewhere = shutil.copytree("here", Path("mnt/other").absolute())
    parts = [
        [Path(path).relative_to(root) for path in scored(root, "--part", f"{number}/3")]
        for number, root in enumerate(["here", "./here/", elsewhere], start=1)
    ]
    assert all(parts) and Counter(path for part in parts for path in part) == {
        Path(f"{number}/000.png"): 1 for number in range(12)
    }


def test_a_list_in_any_order_and_spelling(scored):
    photos = write_photos(Path("photos"), 12)
    parts = [
        scored(*photos, "--part=1/3"),
        scored("-", "--part=2/3", input="\n".join(str(Path(path).absolute()) for path in reversed(photos))),
        scored("photos", "--part=3/3"),
    ]
    assert sorted(Path(path).name for part in parts for path in part) == [Path(path).name for path in photos]
    # A job that one release began is resumed by the next.
    assert [Path(path).stem for path in parts[0]] == ["002", "007"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_one_shard_is_shared(suffix, scored):
    shard = write_shard(f"a.{suffix}", pictures(12))
    parts = [scored(shard, f"--part={number}/3") for number in (1, 2, 3)]
    assert all(parts) and sorted(path for part in parts for path in part) == sorted(scored(shard))


@pytest.mark.parametrize(("count", "expected"), [(2, ["024", "13"]), (5, [*"01234"]), (7, [*"0123401"])])
def test_many_shards_are_dealt_out(count, expected, scored):
    shards = [write_shard(f"shards/{number}.tar", pictures(8)) for number in range(5)]
    spellings = [shards[::-1], ["shards"], ["shards/{0..4}.tar"]]
    parts = [scored(*spellings[number % 3], f"--part={number + 1}/{count}") for number in range(count)]
    assert ["".join(dict.fromkeys(path[7] for path in part)) for part in parts] == expected
    assert sorted(path for part in parts for path in part) == scored("shards")


def test_tables_of_captions_leave_no_part_idle(scored):
    for number in range(2):
        write_shard(f"crawl/{number}.tar", pictures(1))
        parquet.write_table(pa.table({"caption": ["a cat"]}), f"crawl/{number}.parquet")
    assert [scored("crawl", f"--part={n}/2") for n in (1, 2)] == [["crawl/0.tar::000.png"], ["crawl/1.tar::000.png"]]


def test_outputs_among_the_shards_shift_none(score):
    for number in range(4):
        write_shard(f"train-{number}.parquet", pictures(1))
    for number in (1, 2, 1):
        assert score(".", f"--part={number}/2", "-o", f"part-{number}.parquet", "--resume").exit_code == 0
    assert [row["path"] for row in ScoreFiles("part-*").rows()] == [f"./train-{n}.parquet::0/photo" for n in "0213"]


def test_a_part_does_not_fetch_the_shards_of_others(scored):
    with serving() as server:
        server.files = dict.fromkeys(["0.tar", "1.tar"], Path(write_shard("a.tar", pictures(2))).read_bytes())
        assert len(scored(f"{server.url}/{{0,1}}.tar", "--part=2/2")) == 2
    assert {path for path, _ in server.requests} == {"/1.tar"}


def test_a_dataset_on_the_hub(score, scored, tmp_path):
    files = {f"{number}.tar": Path(write_shard("a.tar", pictures(2))).read_bytes() for number in range(2)}
    files |= {f"{key}.png": content for key, content in pictures(4).items()}
    with running_hub(tmp_path / "hf-home") as hub:
        hub.repos["dataset", "me/set"] = Repo(False, files)
        parts = [scored("me/set", f"--part={number}/2") for number in (1, 2)]
        assert sorted(parts[0] + parts[1]) == sorted(scored("me/set")) and len(parts[0] + parts[1]) == 8
        assert score("me/set", "me/gone", "--part=1/2").exit_code == 2


def test_every_part_tells_of_what_may_hide_its_images(scored):
    Path("a.tar").write_bytes(b"no archive" * 100)
    for number in (1, 2):
        assert scored("unmounted", "a.tar", f"--part={number}/2", status=1) == ["unmounted", "a.tar"]


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_each_part_resumes_and_an_empty_one_succeeds(form, score):
    photos = write_photos(Path("photos"), 3)
    for paths in (photos[:2], ["photos"]):
        for number in (1, 2, 3, 4):
            assert score(*paths, f"--part={number}/4", "-o", f"{number}.{form}", "--resume").exit_code == 0
    assert sorted(row["path"] for row in ScoreFiles(f"{{1..4}}.{form}").rows()) == photos


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize(("begun", "then"), [("1/2", "2/2"), ("1/2", "1/3"), ("1/2", None), (None, "1/2")])
def test_another_part_is_refused(begun, then, form, score):
    write_photos(Path("photos"), 6)
    output = Path(f"out.{form}")
    score("photos", "-o", output, *["--part", begun] * bool(begun))
    Path(f".{output}.sources").unlink()
    before = output.read_bytes()
    result = score("photos", "-o", output, "--resume", *["--part", then] * bool(then))
    assert result.exit_code == 2 and output.read_bytes() == before
    assert f"{output}: was begun {f'as --part {begun}' if begun else 'without --part'}" in result.stderr


def test_shards_may_be_added_only_if_none_moves_to_another_part(score):
    for name in "bc":
        write_shard(f"shards/{name}.tar", pictures(2))
    call = ["shards", "--part=1/2", "-o", "out.csv", "--resume"]
    score(*call)
    write_shard("shards/d.tar", pictures(2))
    assert "4 scored" in score(*call).stderr
    before = Path("out.csv").read_bytes()
    write_shard("shards/a.tar", pictures(2))
    result = score(*call)
    assert result.exit_code == 2 and "holds shards/b.tar::000.png, which is not in part 1/2" in result.stderr
    assert Path("out.csv").read_bytes() == before


def test_files_may_not_move_to_another_part(score):
    write_photos(Path("photos/below"), 8)
    score("photos", "--part=1/2", "-o", "out.csv")
    assert "is not in part 1/2" in score("photos/below", "--part=1/2", "-o", "out.csv", "--resume").stderr


@pytest.mark.parametrize("part", ["0/4", "5/4", "1/0", "2", "a/b", "-1/2", "/4", ""])
def test_a_part_that_cannot_be(part, score):
    result = score("photos", f"--part={part}")
    assert result.exit_code == 2 and "give I/N with I from 1 to N" in result.stderr


def test_a_job_without_images_is_still_refused(score):
    Path("photos").mkdir()
    assert "no images found" in score("photos", "--part=1/2").stderr
