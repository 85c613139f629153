"""`score` on an accelerator: what its rows record, and which jobs may go on there."""

from pathlib import Path
from unittest import mock

import pytest

from hf_ciqa.models import image_stream
from hf_ciqa.scoring.jobs import scorer
from tests.support.scoring import rows_in, run, write_photos


@pytest.fixture
def score(tiny_checkpoints, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_photos(Path("photos"), 2)
    return lambda *flags: run("score", "photos", "--model", tiny_checkpoints["liqe_dino"], "-o", "out.jsonl", *flags)


def test_nvjpeg_without_a_gpu_is_one_line(score):
    result = score("--decoder", "nvjpeg", "--device", "cpu")
    assert result.exit_code == 2 and "needs an NVIDIA GPU" in result.stderr and not Path("out.jsonl").exists()


def test_a_job_goes_on_with_another_device_but_not_another_decoder(score, accelerator, monkeypatch):
    for module in (scorer, image_stream):
        monkeypatch.setattr(module, "check_decoder", mock.Mock())
    assert score("--device", "cpu").exit_code == 0
    write_photos(Path("photos/more"), 2)
    refused = score("--device", accelerator, "--resume", "--decoder", "nvjpeg")
    assert refused.exit_code == 2 and "other settings" in refused.stderr and "+nvjpeg@" in refused.stderr
    assert "2 done earlier" in score("--device", accelerator, "--resume").stderr
    assert len(rows := rows_in(Path("out.jsonl").read_text())) == 4 and len({row["model"] for row in rows}) == 1


@pytest.mark.parametrize(
    ("on_cuda", "flags", "hints"), [(True, [], 1), (True, ["--dtype", "float32"], 0), (False, [], 0)]
)
def test_float16_is_suggested_on_cuda_unless_a_precision_was_chosen(score, monkeypatch, on_cuda, flags, hints):
    monkeypatch.setattr(scorer.Scorer, "is_on_cuda", on_cuda)
    assert score(*flags).stderr.count("--dtype float16") == hints
