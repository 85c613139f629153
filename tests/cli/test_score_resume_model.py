"""A job ends with the model that began it. The files in `release_*` were written by each release's `score`."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hf_ciqa.cli.commands import score
from tests.support.scoring import rows_in, run, write_photos

RELEASED = Path(__file__).parent / "release_0_1_0"
STAMP = "liqe-r18@858a84d79084"
both_formats = pytest.mark.parametrize("form", ["csv", "jsonl"])


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(score, "DEFAULT_MODEL", "liqa-r18")
    return write_photos(Path("photos"), 4)


def resume(output, *options):
    return run("score", "photos", "--output", output, "--resume", *options)


@both_formats
def test_a_job_of_the_first_release_ends_on_its_scale(form, photos):
    begun, output = (RELEASED / f"scores.{form}").read_text(), Path(f"out.{form}")
    output.write_text(begun[:-20])
    result = resume(output)
    assert result.exit_code == 0 and "Continuing with liqe-r18" in result.stderr and "2 done earlier" in result.stderr
    rows = rows_in(output.read_text(), form)
    assert [(row["path"], row["model"]) for row in rows] == [(path, STAMP) for path in photos]
    assert float(rows[2]["score"]) == pytest.approx(float(rows_in(begun, form)[2]["score"]), abs=2e-4)


@both_formats
def test_a_job_of_the_second_release_ends_with_its_default(form, photos):
    begun, output = (RELEASED.with_name("release_ed26e6d") / f"scores.{form}").read_text(), Path(f"out.{form}")
    output.write_text(begun[:-20])
    result = resume(output)
    assert result.exit_code == 0 and "Continuing with liqe-dino," in result.stderr and "2 done earlier" in result.stderr
    rows, last = rows_in(output.read_text(), form), rows_in(begun, form)[2]
    assert [(row["path"], row["model"]) for row in rows] == [(path, last["model"]) for path in photos]
    assert float(rows[2]["score"]) == pytest.approx(float(last["score"]), abs=2e-4)


@both_formats
def test_rows_that_a_filter_left_out_tell_the_model_too(form):
    begun = (RELEASED / f"scores.{form}").read_text()
    Path(f"out.{form}").write_text(begun.splitlines(keepends=True)[0] if form == "csv" else "")
    Path(f".out.{form}.left-out").write_text(begun)
    said = resume(f"out.{form}", "--min-score", 4).stderr
    assert "Continuing with liqe-r18" in said and "3 done earlier" in said


def test_a_file_with_no_row_yet_takes_the_default():
    Path("out.csv").write_text((RELEASED / "scores.csv").read_text().splitlines(keepends=True)[0] + "photos/0")
    assert resume("out.csv").exit_code == 0
    assert [row["model"][:9] for row in rows_in(Path("out.csv").read_text(), "csv")] == ["liqa-r18@"] * 4


@both_formats
def test_a_model_that_is_named_is_never_swapped(form):
    begun, output = (RELEASED / f"scores.{form}").read_text(), Path(f"out.{form}")
    output.write_text(begun)
    result = resume(output, "--model", "liqa-r18")
    assert result.exit_code == 2 and "begun by another model" in result.stderr and output.read_text() == begun


@pytest.mark.slow
def test_every_process_takes_the_model_that_began_the_file(photos):
    run("score", photos[0], "--model", "sfuda-r18", "--domain", "live", "--output", "out.csv")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launcher = ["torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    call = ["score", "photos", "--output", "out.csv", "--resume", "--domain=live", "--device=cpu"]
    result = subprocess.run([sys.executable, "-m", *launcher, "-m", "hf_ciqa", *call], capture_output=True, text=True)
    assert "1 done earlier, by 2 processes." in result.stderr and result.stderr.count("Continuing with sfuda-r18") == 1
    stamps = [row["model"] for row in rows_in(Path("out.csv").read_text(), "csv")]
    assert stamps == stamps[:1] * 4 and stamps[0].startswith("sfuda-r18+live@")
