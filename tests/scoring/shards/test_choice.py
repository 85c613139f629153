"""Which members and cells count as images."""

import bz2
import gzip
import zipfile
from pathlib import Path

import datasets
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from hf_ciqa.models.images import load_image
from hf_ciqa.scoring.jobs.image_sources import PassedOver
from tests.support.shards import contents, found, pictures, write_tar

A, B, C, D, E, F = pictures(6).values()


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_zip(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.fixture(params=["tar", "zip"])
def archive(request):
    return lambda files: (write_tar if request.param == "tar" else write_zip)(f"a.{request.param}", files)


@pytest.mark.parametrize("column", ["jpg", "JPG", ".jpg"])
def test_an_extension_is_found_in_any_case_and_after_any_dots(column, archive):
    files = {"IMG_1.JPG": A, "Shot 10.15.32.jpg": B, "Shot 10.15.40.jpg": C, "x.png": F, "y.jpg": D, "v1.2.jpg": E}
    assert contents(archive(files), column=column, passed_over=(passed_over := PassedOver())) == [A, B, C, D, E]
    assert str(passed_over) == "1 .png"


def test_a_samples_other_fields_are_not_its_extension(archive):
    shard = archive({"0.depth.png": A, "0.json": b"{}", "0.png": B, "0.seg.png": C, "1.depth.png": D, "1.png": E})
    assert contents(shard, column="png", passed_over=(passed_over := PassedOver())) == [B, E]
    assert str(passed_over) == "3 .png, 1 .json" and contents(shard, column="depth.png") == [A, D]


def test_a_member_that_is_packed_by_itself_is_unpacked(archive):
    files = {"0.jpg.gz": gzip.compress(A), "0.txt.gz": gzip.compress(b"x"), "1.PNG.bz2": bz2.compress(B)}
    shard = archive(files | {"2.png.gz": gzip.compress(C)[:-20]})
    *sound, cut = contents(shard, passed_over=(passed_over := PassedOver()))
    assert sound == [A, B] and cut.startswith("truncated") and str(passed_over) == "1 .gz"
    assert contents(shard, column="jpg") == contents(shard, column="jpg.gz") == [A]


def test_a_headerless_raw_member_is_read_as_a_loose_file_is(archive):
    samples = np.random.default_rng(0).bytes(2_247_168)  # A Kodak C330's.
    Path("a.raw").write_bytes(samples)
    [member] = found(archive({"a.RAW": samples, "sound.raw": samples[:-2]}), passed_over=(passed_over := PassedOver()))
    assert load_image(member.image) == load_image("a.raw") and str(passed_over) == "1 .raw"


@pytest.mark.parametrize("shard", ["a.parquet", "saved"])
def test_images_are_found_at_any_depth(shard):
    image = datasets.Image()
    features = {"pair": {"left": image, "note": datasets.Value("string")}, "turns": [{"shots": [image]}]}
    rows = {
        "pair": [{"left": b"damaged", "note": "x"}, {"left": None, "note": "y"}],
        "turns": [[{"shots": [B, C]}, {"shots": []}], [{"shots": [D]}]],
    }
    table = datasets.Dataset.from_dict(rows, features=datasets.Features(features))
    (table.save_to_disk if shard == "saved" else table.to_parquet)(shard)
    given = found(shard, passed_over=(passed_over := PassedOver()))
    assert [(each.path.partition("::")[2], each.content) for each in given] == [
        ("0/pair/left", b"damaged"),
        ("0/turns/0/shots/0", B),
        ("0/turns/0/shots/1", C),
        ("1/turns/0/shots/0", D),
    ]
    assert passed_over.counts["without an image"] == 1
    assert contents(shard, column="turns") == contents(shard, column="turns.shots") == [B, C, D]


@pytest.mark.parametrize("statistics", [True, False])
def test_a_crawls_failed_downloads_are_counted_and_get_no_row(statistics):
    images = [*[None] * 20, A, None, B]
    table = pa.table({"key": [f"{n:02}" for n in range(23)], "jpg": images, "other": images, "hash": [b"1"] * 23})
    parquet.write_table(table, "a.parquet", write_statistics=statistics)
    feather.write_feather(table, "a.arrow")
    for shard in ("a.parquet", "a.arrow"):
        given = found(shard, passed_over=(passed_over := PassedOver()))
        assert [(each.key, each.content) for each in given] == [("20", A), ("20", A), ("22", B), ("22", B)]
        assert str(passed_over) == "42 without an image, 1 of the binary columns"
        assert contents(shard, column="JPG") == [A, B]
