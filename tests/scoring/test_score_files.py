"""Files of scores read back, whichever release or format wrote them."""

import json
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

from hf_ciqa.models.errors import InputError
from hf_ciqa.scoring import score_readers
from hf_ciqa.scoring.score_files import ScoreFiles, expand, is_score_file, require_one_model
from tests.support.score_rows import row, write_scores
from tests.support.scoring import ODD_NAMES

RELEASES = Path(__file__).parents[1] / "cli"
text_formats = pytest.mark.parametrize("form", ["csv", "jsonl"])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pairs(*arguments):
    return [(each["path"], each["score"]) for each in ScoreFiles(arguments).rows()]


@text_formats
def test_the_files_of_earlier_releases_under_any_name(form):
    Path("scores.parquet").write_bytes((RELEASES / "release_0_1_0" / f"scores.{form}").read_bytes())
    files = ScoreFiles("scores.parquet")
    assert files.stamps == {"liqe-r18@858a84d79084": Path("scores.parquet")} and is_score_file("scores.parquet")
    assert pairs("scores.parquet") == [
        ("photos/000.png", 1.0218),
        ("photos/001.png", 1.7694),
        ("photos/002.png", 1.2853),
    ]
    rows = list(ScoreFiles(RELEASES / "release_shards" / f"scores.{form}").rows(["key", "score", "width", "decoder"]))
    assert rows[1] == {"key": "001", "score": 1.7694, "width": 53, "decoder": None}
    assert rows[4] == {"key": "0", "score": None, "width": None, "decoder": None}


@pytest.mark.parametrize("chunk", [7, 2**20])
@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_odd_names_and_further_columns(form, chunk, monkeypatch):
    monkeypatch.setattr(score_readers, "CHUNK_BYTES", chunk)
    names = [*ODD_NAMES, "007", "NA"]
    for name in names:
        Path(name).touch()
    write_scores(f"s.{form}", [row(name, 2.5, decoder="nvjpeg") for name in names])
    assert list(ScoreFiles(f"s.{form}").rows(["path", "decoder"])) == [{"path": n, "decoder": "nvjpeg"} for n in names]


@text_formats
def test_a_file_cut_anywhere_gives_its_whole_rows(form):
    rows = [row("a.jpg", 1.25), row('b\n",é.jpg', 4.5)]
    first = len(write_scores(f"s.{form}", rows[:1]).read_bytes())
    content = write_scores(f"s.{form}", rows).read_bytes()
    for length in range(first + 1, len(content) - 1):
        Path("cut").write_bytes(content[:length])
        files = ScoreFiles("cut")
        assert list(files.rows()) == [{"path": "a.jpg", "score": 1.25}]
        assert files.notes() == ["cut: its job has not finished"]
    Path("cut").write_bytes(content[:-1])
    assert pairs("cut") == [("a.jpg", 1.25), ('b\n",é.jpg', 4.5)]


@pytest.mark.parametrize("content", [b"", b'{"path": "a', b"path,score,model,format_version\n", b"path,score"])
def test_a_file_with_no_row_yet(content):
    Path("s").write_bytes(content)
    assert pairs("s") == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_a_spreadsheet_saved(encoding):
    Path("s.csv").write_bytes("score;path\r\n3,25;é.jpg\r\n\r\n;b.jpg\r\n".encode(encoding))
    assert pairs("s.csv") == [("é.jpg", 3.25), ("b.jpg", None)]


def test_missing_scores_and_empty_rows_as_other_programs_save_them():
    Path("s.csv").write_text("path,score\na,NA\n,\nb,nan\nc,inf\nd, 2\n")
    assert pairs("s.csv") == [("a", None), ("b", None), ("c", None), ("d", 2.0)]


def test_patterns_name_each_file_once():
    for name in ("p-1.csv", "p-2.csv", ".p-1.csv.sources", "odd[1]{a,b}.csv"):
        Path(name).touch()
    assert expand(["p-{2,1}.csv", "./p-1.csv", "*p-*"]) == [Path("p-2.csv"), Path("p-1.csv")]
    assert expand("odd[1]{a,b}.csv") == [Path("odd[1]{a,b}.csv")]
    for pattern, missing in (("p-{1..3}.csv", "p-3.csv"), ("q-*.csv", r"q-\*.csv")):
        with pytest.raises(InputError, match=f"{missing}: no such file"):
            expand(pattern)


def test_different_models_are_refused(monkeypatch):
    write_scores("a.csv", [row("a.jpg", 3, model="m@1")])
    write_scores("onnx.jsonl", [row("b.jpg", 3, model="m+onnx@1")])
    write_scores("other.parquet", [row("c.jpg", 3, model="m@2")])
    assert len(pairs("a.csv", "onnx.jsonl")) == 2
    with pytest.raises(InputError, match=r"a.csv and other.parquet: scored by different models .*\(m@1 and m@2\)"):
        ScoreFiles(["a.csv", "other.parquet"])
    with pytest.raises(InputError, match="different models"):
        require_one_model(ScoreFiles("a.csv").stamps, ScoreFiles("other.parquet").stamps)
    write_scores("mixed.parquet", [row("a.jpg", 3, model="m@1"), row("b.jpg", 3, model="m@2")])
    with pytest.raises(InputError, match=r"^mixed.parquet: scored by different"):
        pairs("mixed.parquet")
    assert list(ScoreFiles(["a.csv", "other.parquet"], one_model=False).stamps) == ["m@1", "m@2"]


def test_missing_parts_are_noted():
    for number in (1, 3):
        write_scores(f"{number}.csv", [row(f"{number}.jpg", 3, part=f"{number}/4")])
    assert ScoreFiles("*.csv").notes() == ["no rows of part 2/4 or of 1 more"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"image,mos\na.jpg,3\n", "is not a file of scores"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF\0", "is not a file of scores"),
        (b"PAR1 cut short", "is not a file of scores"),
        (b"path,score\na.jpg,good\n", "damaged.*good"),
        (b"path,score\na.jpg\nb.jpg,3\n", "damaged.*a.jpg"),
        (b'path,score\n"a.jpg,3\n' + b"b.jpg,3\n" * 20, "a quote has no end"),
        (b'{"path": "a", "score": 1}\n{"path": \n{"path": "b", "score": 1}\n', "not a JSON object"),
        (b'{"path": "a", "score": "good"}\n', "damaged"),
        (json.dumps(row("a", 1, format_version=2)).encode(), "format 2 is newer"),
    ],
)
def test_bad_files_are_named(content, cause):
    Path("bad").write_bytes(content)
    with pytest.raises(InputError, match=f"^bad: .*{cause}"):
        pairs("bad")


def test_a_shard_is_no_score_file():
    parquet.write_table(pa.table({"path": ["a"], "score": [1.0], "jpg": [b"x"]}), "shard.parquet")
    assert not any(map(is_score_file, ["shard.parquet", ".", "gone"]))
