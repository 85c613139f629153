import json

import pyarrow.parquet as pq
from typer.testing import CliRunner

from hf_ciqa.cli.main import app
from hf_ciqa.data.published.catalog import CATALOG
from tests.support.datasets import write_miniatures


def run(*arguments, status=0):
    result = CliRunner().invoke(app, ["datasets", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_list_says_what_is_here(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_CIQA_DATA", str(write_miniatures(tmp_path, ["clive", "bid"])))
    (tmp_path / "BID/DatabaseGrades.xls").write_text("damaged")
    text = run().stdout
    assert all(facts.terms in text and facts.source in text and facts.scale in text for facts in CATALOG.values())
    assert f"20 of 1,162 images in {tmp_path / 'ChallengeDB_release'}" in text
    entries = json.loads(run("--format", "json").stdout)["datasets"]
    assert {entry["name"]: entry["found"] for entry in entries if entry["folder"]} == {"bid": 0, "clive": 20}
    assert [entry["name"] for entry in entries if entry["error"]] == ["bid"]


def test_export_takes_the_data_flags_and_never_overwrites(tmp_path):
    write_miniatures(tmp_path, ["clive"]).joinpath("ChallengeDB_release/Images/1.bmp").unlink()
    call = ["--root", tmp_path, "export", "clive", "--output", tmp_path / "out"]
    assert "1 of 20 images are missing" in run(*call, status=2).stderr
    assert not (tmp_path / "out").exists()
    assert "Wrote 19 of 20 images" in run(*call, "--allow-missing").stderr
    assert sum(pq.read_metadata(shard).num_rows for shard in (tmp_path / "out/data").iterdir()) == 19
    assert "never overwritten" in run(*call, "--allow-missing", status=2).stderr
