"""`hf-ciqa select` on loose files. The rows are made up, so no model runs."""

import math
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hf_ciqa.scoring import score_readers
from hf_ciqa.scoring.selection import choice
from tests.support.score_rows import row, write_scores
from tests.support.scoring import ODD_NAMES, run, write_photos

SCORES = {"p/a/1.jpg": 4.5, "p/b/1.jpg": 2.0, "p/a/2.jpg": 3.0, "p/bad.jpg": None, "p/a/3.jpg": 3.5, "p/b/2.jpg": 1.5}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scored(scores, name="s.csv"):
    """Files that hold their own paths, and their scores."""
    for path in map(Path, scores):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.fsencode(path))
    return write_scores(name, [row(*each) for each in scores.items()])


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ("", "a/1 b/1 a/2 a/3 b/2"),
        ("--min-score 3", "a/1 a/2 a/3"),
        ("--min-score 2 --max-score 3", "b/1 a/2"),
        ("--min-score 5", ""),
        ("--top 2", "a/1 a/3"),
        ("--top 99", "a/1 b/1 a/2 a/3 b/2"),
        ("--top 50%", "a/1 a/2 a/3"),
        ("--top 1 --max-score 4", "a/3"),
        ("--top 1 --per folder", "a/1 b/1"),
        ("--top 34% --per folder", "a/1 b/1 a/3"),
        ("--top 1 --per folder --min-score 2.5", "a/1"),
    ],
)
def test_what_is_kept(options, kept, form):
    result = run("select", scored(SCORES, f"s.{form}"), *options.split())
    assert result.exit_code == 0 and result.stdout == "".join(f"p/{name}.jpg\n" for name in kept.split())


def test_the_summary():
    assert (
        run("select", scored(SCORES), "--top=2").stderr == "2 of 5 kept (scores 3.5 to 4.5), 1 more without a score.\n"
    )


def test_a_share_is_exact():
    write_scores("s.csv", [row(f"{number}.jpg", 3.0) for number in range(100)])
    assert len(run("select", "s.csv", "--top=7%").stdout.split()) == 7  # 0.07 * 100 is above 7.


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(0, 9), st.sampled_from([-2, 0, 1, 3.0001, 3.0002])), min_size=1
    ),
    st.integers(1, 100),
    st.randoms(),
)
def test_the_top_is_that_of_sorting_in_any_order_and_batches(monkeypatch, rows, percent, random):
    monkeypatch.setattr(score_readers, "CHUNK_BYTES", 100)
    monkeypatch.setattr(choice, "ROWS_IN_MEMORY", 3)
    rows = [(f"{folder}/{name}.jpg", score) for folder, name, score in rows]
    last, answers = dict(rows), []
    for order in (rows, random.sample(list(last.items()), len(last))):
        write_scores("s.csv", [row(*each) for each in order])
        answers.append(sorted(run("select", "s.csv", f"--top={percent}%", "--per=folder").stdout.split()))
    assert answers[0] == answers[1]
    for folder in "abc":
        scores = sorted((score for path, score in last.items() if path[0] == folder), reverse=True)
        kept = Counter(last[path] for path in answers[0] if path[0] == folder)
        assert kept == Counter(scores[: math.ceil(len(scores) * percent / 100)])


def test_the_parts_of_a_real_job(tiny_checkpoints):
    write_photos(Path("photos"), 8)
    score = ["score", "photos", "--model", tiny_checkpoints["liqe"], "--batch-size=1"]
    for number, form in enumerate(["csv", "jsonl", "parquet"], start=1):
        run(*score, f"--part={number}/3", "-o", f"part-{number}.{form}")
    whole = run("select", "-", "--top=3", input=run(*score, "--format=jsonl").stdout).stdout.split()
    assert sorted(run("select", "part-*", "--top=3").stdout.split()) == whole and len(whole) == 3
    assert "note: no rows of part 1/3" in run("select", "part-[23]*").stderr


def test_one_folder_in_two_spellings_is_one_group():
    write_scores("s.csv", [row("p/1.jpg", 2), row("./p/2.jpg", 3), row(str(Path("p/3.jpg").absolute()), 1)])
    assert run("select", "s.csv", "--top=1", "--per=folder").stdout == "./p/2.jpg\n"


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_odd_names(form):
    names = [*ODD_NAMES, "n" * 251 + ".png"]
    file = scored(dict.fromkeys(names, 3), f"s.{form}")
    assert run("select", file, "-0").stdout_bytes.split(b"\0")[:-1] == list(map(os.fsencode, names))
    lines = run("select", file)
    assert lines.stdout_bytes.count(b"\n") == len(names) and "--null" in lines.stderr
    assert run("select", file, "--copy-to=out").exit_code == 0
    assert tree("out") == {name: os.fsencode(name) for name in names}


@pytest.mark.parametrize("flag", ["--copy-to", "--link-to"])
def test_folders_are_kept_and_sources_are_unchanged(flag):
    scored(SCORES)
    before = tree("p")
    result = run("select", "s.csv", "--min-score=3.5", flag, "new/best")
    assert (result.exit_code, result.stdout) == (0, "") and tree("p") == before
    assert tree("new/best") == {"a/1.jpg": b"p/a/1.jpg", "a/3.jpg": b"p/a/3.jpg"}
    assert Path("new/best/a/1.jpg").is_symlink() == (flag == "--link-to")


@pytest.mark.parametrize("flag", ["--copy-to", "--link-to"])
def test_paths_above_and_absolute_stay_inside(flag, tmp_path, monkeypatch):
    Path("work").mkdir()
    monkeypatch.chdir("work")
    scored({"../up/1.jpg": 3, str(tmp_path / "far/1.jpg"): 3, "1.jpg": 3})
    before = tree(tmp_path)
    assert run("select", "s.csv", flag, "out").exit_code == 0
    assert tree(tmp_path).keys() - before.keys() == {f"work/out/{each}/1.jpg" for each in ("up", "far", "work")}


@pytest.mark.parametrize("flag", ["--copy-to", "--link-to", "--shards-to"])
@pytest.mark.parametrize("used", ["p", "p/a/1.jpg", "."])
def test_a_used_destination_is_refused(flag, used):
    scored(SCORES)
    before = tree(".")
    result = run("select", "s.csv", flag, used)
    assert result.exit_code == 2 and "never overwritten" in result.stderr and tree(".") == before


@pytest.mark.parametrize("flag", ["--copy-to", "--link-to"])
def test_a_source_that_fails_is_named_and_the_rest_are_written(flag):
    scored({"p/1.jpg": 3})
    os.mkfifo("p/pipe.jpg")
    write_scores("s.csv", [row(path, 3) for path in ("p/gone.jpg", "p/pipe.jpg", "p/1.jpg", "./p/1.jpg")])
    result = run("select", "s.csv", flag, "out")
    assert result.exit_code == 1 and tree("out") == {"1.jpg": b"p/1.jpg"}
    assert result.stderr.splitlines()[1:4] == [
        "p/gone.jpg: no such file; run this from the folder where score ran",
        "p/pipe.jpg: not a regular file",
        "./p/1.jpg: another source has taken out/1.jpg",
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *((f"--top={top}", "give a number from 1") for top in ("0", "-1", "0.5", "0%", "101%", "ten")),
        ("--min-score=nan", "take a number"),
        ("--min-score=4 --max-score=3", "is above"),
        ("--per=folder", "needs --top"),
        ("--top=1 --per=shard", "p/a/1.jpg: is in no shard"),
        ("--shards-to=out", "p/a/1.jpg: is in no shard"),
        ("--copy-to=out --link-to=other", "choose one"),
        ("other.csv --copy-to=out", "different models"),
        ("gone.csv", "gone.csv: no such file"),
        ("p", "p: is a folder"),
    ],
)
def test_a_wrong_call_gets_one_line_and_writes_nothing(options, cause):
    write_scores("other.csv", [row("x.jpg", 3, model="m@2")])
    result = run("select", scored(SCORES), *options.split())
    [line] = result.stderr.splitlines()[-1:]
    assert (result.exit_code, result.stdout) == (2, "") and cause in line and not Path("out").exists()


def test_a_file_without_rows():
    Path("s.jsonl").touch()
    result = run("select", "s.jsonl", "--top=10%", "--per=folder", "--copy-to=out")
    assert result.exit_code == 0 and result.stderr.startswith("0 of 0 kept.")


def test_torch_is_not_imported():
    call = [sys.executable, "-X", "importtime", "-m", "hf_ciqa", "select", scored(SCORES), "--copy-to=out"]
    said = subprocess.run(call, capture_output=True, text=True, check=True).stderr
    assert "Wrote 5 files" in said and " torch\n" not in said
