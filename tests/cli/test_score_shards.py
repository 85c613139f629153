"""`score` on shards: its rows, resuming, the report, several processes, and the manual's example."""

import shlex
import socket
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from pyarrow import parquet

from tests.support.pages import CHECKOUT, snippets
from tests.support.scoring import rows_in, run, write_photos
from tests.support.shards import SUFFIXES, pictures, write_shard, write_tar


@pytest.fixture(autouse=True)
def shards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [write_shard(f"set/{n}.{suffix}", pictures(3, 3 * n)) for n, suffix in enumerate(SUFFIXES)]


@pytest.fixture
def score(tiny_checkpoints):
    return lambda *arguments, **more: run("score", "--model", tiny_checkpoints["liqe_dino"], *arguments, **more)


def scores(rows):
    return [float(row["score"] or 0) for row in rows]


def assert_same(rows, wanted):
    assert [(row["path"], row["key"]) for row in rows] == [(row["path"], row["key"]) for row in wanted]
    assert scores(rows) == pytest.approx(scores(wanted), abs=1.1e-4)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_a_member_scores_as_its_file_does(form, score, shards):
    write_photos(Path("photos"), 15)
    loose, result = rows_in(score("photos", "--format", form).stdout, form), score("set", "--format", form)
    rows = rows_in(result.stdout, form)
    assert result.exit_code == 0 and result.stderr.endswith("Passed over: 6 .txt.\n")
    assert scores(rows) == pytest.approx(scores(loose), abs=1.1e-4)
    assert list(rows[0]) == ["path", "shard", "key", *list(loose[0])[1:]]
    assert [list(row.values())[:3] for row in rows[::3]] == [
        ["set/0.tar::000.png", shards[0], "000"],
        ["set/1.tar.gz::003.png", shards[1], "003"],
        ["set/2.zip::006.png", shards[2], "006.png"],
        ["set/3.parquet::0/photo", shards[3], "009"],
        ["set/4.arrow::0/photo", shards[4], "012"],
    ]


def test_files_and_shards_mix(score, shards):
    [photo] = write_photos(Path("photos"), 1)
    rows = rows_in(score("photos", "set", "--format=csv").stdout, "csv")
    assert [row["shard"] for row in rows[:2]] == ["", shards[0]]
    assert rows_in(score("-", "--format=csv", input=f"{shards[0]}\n{photo}\n").stdout, "csv")[0]["key"] == "000"
    score(photo, "--output", "out.csv")
    assert "4 scored" in score(photo, shards[0], "--output", "out.csv", "--resume").stderr
    write_shard("photos/copy.zip", pictures(1))
    assert "1 .zip. Shards that lie among images are read only if you name them." in score("photos").stderr


def test_a_key_is_never_a_formula(score):
    [row] = rows_in(score(write_tar("a.tar", {"=1+1.png": pictures(1)["000"]}), "--format=csv").stdout, "csv")
    assert row["key"] == "'=1+1"


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_damage_gets_rows_and_a_job_resumes_from_anywhere(form, score):
    write_tar("set/00.tar", {"bad.jpg": b"no picture", "good.png": pictures(1)["000"]})
    Path("set/0.parquet").write_bytes(b"PAR1 and no more")
    output = Path(f"out.{form}")
    result, whole = score("set", "--output", output), output.read_text()
    rows = rows_in(whole, form)
    assert result.exit_code == 1 and "16 scored" in result.stderr
    assert [row["path"] for row in rows if row["error"]] == ["set/0.parquet", "set/00.tar::bad.jpg"]
    for share in (0.3, 0.75, 0.9, 1):
        output.write_text(whole[: int(share * len(whole))])
        assert "2 failed" in score("set", "--output", output, "--resume").stderr
        assert_same(rows_in(output.read_text(), form), rows)


def test_the_report_has_the_pictures_of_members_scored_earlier(score, shards):
    write_photos(Path("photos"), 15)
    score("photos", "--report", "loose.html")
    score(*shards[:4], "--output", "out.csv")
    score("set", "--output", "out.csv", "--resume", "--report", "shards.html")
    loose, page = Path("loose.html").read_text(), Path("shards.html").read_text()
    assert page.count("data:image/jpeg") == loose.count("data:image/jpeg") >= 15 and "set/2.zip::006.png" in page


@pytest.mark.slow
def test_two_processes_give_the_rows_of_one(score, shards, tiny_checkpoints):
    write_shard("set/5.tar", pictures(130))
    Path("set/6.zip").touch()
    model = ["--model", str(tiny_checkpoints["liqe"])]
    run("score", *model, shards[0], "--output", "out.jsonl")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launcher = ["torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    call = ["score", *model, "set", "--output", "out.jsonl", "--resume", "--device=cpu"]
    result = subprocess.run([sys.executable, "-m", *launcher, "-m", "hf_ciqa", *call], capture_output=True, text=True)
    assert "1 failed, 3 done earlier, by 2 processes." in result.stderr, result.stderr
    alone = run("score", *model, "set", "--format=jsonl").stdout
    assert_same(rows_in(Path("out.jsonl").read_text()), rows_in(alone))


def test_the_manuals_example_keeps_the_best_half(score):
    for number in range(3):
        write_shard(f"shards/{number:05}.tar", pictures(4, 4 * number))
    example = (CHECKOUT / "docs/shards.md").read_text(encoding="utf-8").partition("## Keep the best half")[2]
    scoring, selecting = (shlex.split(line) for line in snippets(example, ("sh",))[0].strip().splitlines())
    assert score(*scoring[2:]).exit_code == 0 and run(*selecting[1:]).exit_code == 0
    rows = parquet.read_table("scores.parquet").sort_by("score").to_pylist()
    kept = []
    for shard in Path("best").iterdir():
        with tarfile.open(shard) as archive:
            kept += archive.getnames()
    assert sorted(kept) == sorted(f"{row['key']}.{field}" for row in rows[6:] for field in ("png", "txt"))
