"""Jobs that are killed, run out of disk or are spread over processes."""

import multiprocessing
import os
import pty
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from select import select

import pytest
import torch
from pyarrow import parquet

from hf_ciqa.cli.main import app
from hf_ciqa.cli.progress import progress_line
from hf_ciqa.scoring.score_files import ScoreFiles
from tests.support.scoring import rows_in, run, write_photos

PATIENCE = 600


@pytest.fixture
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_photos(Path("photos"), 12)


@pytest.fixture
def score(tiny_checkpoints):
    return ["score", "--model", str(tiny_checkpoints["liqe"])]


@contextmanager
def started(arguments, *, stdout=None, stderr=None, largest_file=None):
    """The command in a forked process, which saves importing torch again, and a pipe to its standard input."""
    reading, writing = os.pipe()

    def command():
        os.close(writing)
        torch.set_num_threads(1)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stdin = os.fdopen(reading)
        sys.stdout = os.fdopen(stdout, "w") if stdout else Path("stdout").open("w")  # noqa: SIM115
        sys.stderr = os.fdopen(stderr, "w") if stderr else Path("stderr").open("w")  # noqa: SIM115
        if largest_file:
            resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
        app([str(each) for each in arguments])

    process = multiprocessing.get_context("fork").Process(target=command)
    process.start()
    os.close(reading)
    try:
        with os.fdopen(writing, "w", buffering=1) as stdin:
            yield process, stdin
        process.join(PATIENCE)
    finally:
        process.kill()


def wait_for_lines(process, count, *files):
    deadline = time.monotonic() + PATIENCE
    while sum(file.read_bytes().count(b"\n") for file in map(Path, files) if file.exists()) < count:
        assert process.is_alive() and time.monotonic() < deadline
        time.sleep(0.02)


def assert_same_rows(text, expected):
    rows, wanted = rows_in(text), rows_in(expected)
    assert [(row["path"], row["error"]) for row in rows] == [(row["path"], row["error"]) for row in wanted]
    assert [row["score"] for row in rows] == pytest.approx([row["score"] for row in wanted], abs=1.1e-4)


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_rows_are_written_as_they_come_and_survive_a_signal(sent, status, score, photos):
    call = [*score, "--output", "out.jsonl", "--resume"]
    with started([*call, "-"]) as (process, stdin):
        print(*photos[:5], sep="\n", file=stdin)
        wait_for_lines(process, 5, "out.jsonl")
        assert "another job is writing it" in run(*call, "photos").stderr
        os.kill(process.pid, sent)
        process.join(PATIENCE)
    assert process.exitcode == status and "Traceback" not in Path("stderr").read_text()
    assert "5 done earlier" in run(*call, "photos").stderr
    assert_same_rows(Path("out.jsonl").read_text(), run(*score, "photos", "--format=jsonl").stdout)


@pytest.mark.parametrize(("sent", "readable"), [(signal.SIGINT, 5), (signal.SIGKILL, 2)])
def test_parquet_survives_a_signal(sent, readable, score, photos):
    call = [*score, "--output", "out.parquet", "--resume"]
    run(*call, *photos[:2])
    with started([*call, "-"]) as (process, stdin):
        print(*photos[:5], sep="\n", file=stdin)
        wait_for_lines(process, 5, ".out.parquet.rows")
        assert "out.parquet: another job is writing it" in run(*call, "photos").stderr
        os.kill(process.pid, sent)
        process.join(PATIENCE)
    so_far = ScoreFiles("out.parquet")
    assert len(parquet.read_table("out.parquet")) == readable
    assert len(list(so_far.rows())) == 5 and so_far.notes() == ["out.parquet: its job has not finished"]
    assert "another model" in run(*call, "photos", "--fast-jpeg").stderr
    assert "5 done earlier" in run(*call, "photos").stderr
    assert parquet.read_table("out.parquet")["path"].to_pylist() == photos
    assert ScoreFiles("out.parquet").notes() == [] and not Path(".out.parquet.rows").exists()


def test_parquet_that_was_replaced_after_a_kill_overrules_the_journal(score, photos):
    call = [*score, "--output", "out.parquet", "--resume"]
    with started([*call, "-"]) as (process, stdin):
        print(*photos[:5], sep="\n", file=stdin)
        wait_for_lines(process, 5, ".out.parquet.rows")
        process.kill()
    run(*score, photos[7], "--output", "other.parquet")
    Path("other.parquet").replace("out.parquet")
    run(*call, photos[8])
    assert parquet.read_table("out.parquet")["path"].to_pylist() == photos[7:9]


def test_parquet_with_a_filter_on_a_disk_that_fills(score, photos):
    scores = sorted(row["score"] for row in rows_in(run(*score, "photos", "--format=jsonl").stdout))
    call = [*score, "photos", "--output", "out.parquet", "--min-score", (scores[1] + scores[2]) / 2]
    with started(call, largest_file=3000) as (process, _):
        pass
    [message] = Path("stderr").read_text().splitlines()
    assert process.exitcode == 2 and "out.parquet: File too large" in message and "--resume" in message
    assert "done earlier" in run(*call, "--resume").stderr
    assert sorted(parquet.read_table("out.parquet")["score"].to_pylist()) == pytest.approx(scores[2:], abs=1.1e-4)


@pytest.mark.parametrize(("rank", "earlier"), [(6, "8 done earlier"), (0, "done earlier")], ids=["same", "wider"])
def test_a_filtered_job_remembers_what_it_left_out(rank, earlier, score, photos):
    scores = sorted(row["score"] for row in rows_in(run(*score, "photos", "--format=jsonl").stdout))
    call = [*score, "--output", "out.jsonl", "--resume"]
    with started([*call, "--min-score", scores[6], "-"]) as (process, stdin):
        print(*photos[:8], sep="\n", file=stdin)
        wait_for_lines(process, 8, "out.jsonl", ".out.jsonl.left-out")
        process.kill()
    assert "another --min-score" in run(*call, "photos", "--min-score", 5).stderr
    assert earlier in run(*call, "photos", "--min-score", scores[rank] - 1.1e-4).stderr
    kept = [row["score"] for row in rows_in(Path("out.jsonl").read_text())]
    assert sorted(kept) == pytest.approx(scores[rank:], abs=1.1e-4)
    assert not Path(".out.jsonl.left-out").exists()


def test_a_disk_that_fills_loses_no_row(score, photos):
    call = [*score, "photos", "--output", "out.jsonl"]
    with started(call, largest_file=3000) as (process, _):
        pass
    assert process.exitcode == 2 and Path("out.jsonl").stat().st_size == 3000
    [message] = Path("stderr").read_text().splitlines()
    assert "out.jsonl: File too large" in message and "--resume" in message
    assert run(*call, "--resume").exit_code == 0
    assert_same_rows(Path("out.jsonl").read_text(), run(*score, "photos", "--format=jsonl").stdout)


def test_a_closed_pipe_ends_quietly(score, photos):
    reading, writing = os.pipe()
    os.close(reading)
    with started([*score, "photos"], stdout=writing) as (process, _):
        os.close(writing)
    assert (process.exitcode, Path("stderr").read_text()) == (141, "")


def test_a_terminal_gets_progress_and_no_escape_from_a_name(score, photos):
    Path(photos[0]).rename("photos/\x1b[31m.png")
    screen, terminal = pty.openpty()
    shown = b""
    with started([*score, "photos", "--format=csv"], stdout=terminal, stderr=os.dup(terminal)) as (process, _):
        while process.is_alive() or select([screen], [], [], 0)[0]:
            if select([screen], [], [], 0.05)[0]:
                shown += os.read(screen, 4096)
    assert b"images" in shown and b"/s" in shown
    assert b"\\x1b[31m.png" in shown and b"\x1b[31m" not in shown


def test_the_progress_line():
    assert progress_line(500, 2000, 100.0) == "500 of 2,000 images (25%), 5.0/s, 0:05:00 left"
    assert progress_line(500, None, 100.0) == "500 images, 5.0/s"


@pytest.mark.slow
def test_two_processes_give_the_rows_of_one(score, photos):
    write_photos(Path("photos/more"), 130)
    Path("photos/empty.jpg").touch()
    run(*score, *photos[:2], "--output", "out.jsonl")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launcher = ["torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    call = [*score, "photos", "--output", "out.jsonl", "--resume", "--device=cpu"]
    result = subprocess.run(
        [sys.executable, "-m", *launcher, "-m", "hf_ciqa", *call], capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.stderr.count("1 failed, 2 done earlier, by 2 processes.") == 1, result.stderr
    assert result.returncode == 1
    assert_same_rows(Path("out.jsonl").read_text(), run(*score, "photos", "--format=jsonl").stdout)
