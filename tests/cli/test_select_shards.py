"""`hf-ciqa select` on shards. What it writes is read back by the libraries that people train with."""

import tarfile
import zipfile
from pathlib import Path

import datasets
import pyarrow as pa
import pytest
import webdataset
from pyarrow import parquet

from hf_ciqa.scoring.selection import choice, filtered_shards
from tests.support.file_server import serving
from tests.support.score_rows import row, write_scores
from tests.support.scoring import rows_in, run
from tests.support.shards import SUFFIXES, contents, found, pictures, write_shard, write_tar

PICTURES = pictures(6)
PNG = PICTURES["000"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scored(shards, scores):
    """The members of the shards get these scores, in turn."""
    members = [each for each in found(*shards) if not each.error]
    rows = [row(each.path, score, key=each.key) for each, score in zip(members, scores, strict=True)]
    return write_scores("s.csv", rows)


def in_tar(path):
    with tarfile.open(path) as archive:
        return {entry.name: archive.extractfile(entry).read() for entry in archive}


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_from_score_to_new_shards_and_files(suffix, tiny_checkpoints):
    before = Path(shard := write_shard(f"in/a.{suffix}", PICTURES)).read_bytes()
    run("score", shard, "--model", tiny_checkpoints["liqe"], "-o", "s.csv")
    best = sorted(rows_in(Path("s.csv").read_text(), "csv"), key=lambda row: float(row["score"]))[3:]
    expected = [PICTURES[key] for key in sorted(each["key"][:3] for each in best)]
    assert run("select", "s.csv", "--top=50%", "--shards-to=out").exit_code == 0
    assert files_in("out") == [f"a.{suffix.replace('arrow', 'parquet')}"] and contents("out") == expected
    assert run("select", "s.csv", "--top=50%", "--copy-to=loose").exit_code == 0
    assert [Path("loose", name).read_bytes() for name in files_in("loose") if name.endswith(".png")] == expected
    assert Path(shard).read_bytes() == before


@pytest.mark.parametrize("suffix", ["tar", "tar.gz"])
def test_webdataset_and_datasets_read_a_tar(suffix):
    with webdataset.TarWriter(f"a.{suffix}") as archive:
        for key, content in PICTURES.items():
            archive.write({"__key__": f"set/{key}", "json": {"id": key}, "png": content, "txt": f"caption {key}"})
    run("select", scored([f"a.{suffix}"], [1, 4, 1, 1, 5, 4]), "--min-score=4", "--shards-to=out")
    samples = webdataset.WebDataset(f"out/a.{suffix}", shardshuffle=False).decode().to_tuple("json", "png", "txt")
    assert list(samples) == [({"id": key}, PICTURES[key], f"caption {key}") for key in ("001", "004", "005")]
    loaded = datasets.load_dataset("webdataset", data_files=f"out/a.{suffix}", split="train", cache_dir="cache")
    assert [(each["txt"], each["png"].size) for each in loaded][:2] == [
        ("caption 001", (53, 53)),
        ("caption 004", (92, 53)),
    ]
    assert Path(f"out/a.{suffix}").read_bytes().startswith(b"\x1f\x8b") == (suffix == "tar.gz")


@pytest.mark.parametrize("saved", ["to_parquet", "save_to_disk"])
def test_a_dataset_keeps_its_columns_and_features(saved, monkeypatch):
    monkeypatch.setattr(filtered_shards, "_MAX_BUFFERED_BYTES", 1)
    columns = {"image": [{"bytes": each} for each in PICTURES.values()], "label": [0, 1] * 3, "tags": [["a"], []] * 3}
    source = datasets.Dataset.from_dict(columns).cast_column("image", datasets.Image())
    source = source.cast_column("label", datasets.ClassLabel(names=["cat", "dog"]))
    source.to_parquet("in/a.parquet", batch_size=2) if saved == "to_parquet" else source.save_to_disk("in")
    run("select", scored(["in"], [4, 1, 1, 1, 1, 5]), "--top=2", "--shards-to=out")
    loaded = datasets.load_dataset("out", split="train", cache_dir="cache")
    assert loaded.features == source.features and loaded.to_list() == source.select([0, 5]).to_list()


def test_rows_of_a_crawl_that_have_no_image_or_the_same_key():
    table = pa.table({"key": ["a", "b", "b", "c"], "jpg": [None, PNG, PNG, PNG], "caption": ["0", "1", "2", "3"]})
    parquet.write_table(table, "a.parquet")
    run("select", scored(["a.parquet"], [1, 4, 1]), "--top=1", "--shards-to=out")
    assert parquet.read_table("out/a.parquet").equals(table.slice(2, 1))


def test_each_shard_keeps_its_best_in_whatever_order_the_rows_lie(monkeypatch):
    monkeypatch.setattr(choice, "MEMBERS_IN_MEMORY", 4)
    shards = [write_shard(f"in/{name}/0.tar", pictures(2)) for name in "abc"]
    header, *rows = scored(shards, [1, 2, 5, 4, 3.5, 3]).read_text().splitlines(keepends=True)
    Path("s.csv").write_text("".join([header, *rows[::2], *rows[1::2]]))
    run("select", "s.csv", "--top=1", "--per=shard", "--shards-to=each")
    assert [member.path for member in found("each")] == [
        f"each/{each}.png" for each in ("a/0.tar::001", "b/0.tar::000", "c/0.tar::000")
    ]
    run("select", "s.csv", "--top=2", "--shards-to=all")
    assert files_in("all") == ["b/0.tar"]


def test_the_folders_of_members():
    paths = ["s/a.zip::x/1.jpg", "s/a.zip::x/2.jpg", "s/a.zip::3.jpg", "s/a.parquet::0/image", "s/a.parquet::1/image"]
    paths += ["o::dd/b.tar::1.jpg", "o::dd/c.tar::1.jpg"]
    write_scores("s.csv", [row(path, number) for number, path in enumerate(paths)])
    assert run("select", "s.csv", "--top=1", "--per=folder").stdout.split() == [paths[n] for n in (1, 2, 4, 5, 6)]


def test_a_sample_is_kept_whole_if_one_of_its_images_is():
    files = {"0.png": PNG, "0.mask.png": PNG, "1.png": PNG, "1.mask.png": PNG}
    result = run("select", scored([write_tar("a.tar", files)], [4, 1, 1, 1]), "--top=1", "--shards-to=out")
    assert list(in_tar("out/a.tar")) == ["0.png", "0.mask.png"] and "1 other image written too" in result.stderr


def test_a_zip_keeps_captions_and_no_other_image():
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("10.15.png", "10.16.png", "7.png", "7.txt", "8.png", "8.txt"):
            archive.writestr(name, PNG if name.endswith("png") else name)
    run("select", scored(["a.zip"], [5, 1, 5, 1]), "--top=2", "--shards-to=out")
    assert zipfile.ZipFile("out/a.zip").namelist() == ["10.15.png", "7.png", "7.txt"]


def test_members_are_unpacked_inside_whatever_their_names(tmp_path):
    names = ["../../up.png", f"{tmp_path}/root.png", "a/../b.png", "./c.png"]
    scored([write_tar("a.tar", dict.fromkeys(names, PNG))], [3] * 4)
    assert run("select", "s.csv", "--copy-to=out").exit_code == 0
    inside = ["__/__/up.png", f"{tmp_path.as_posix()[1:]}/root.png", "a/__/b.png", "c.png"]
    assert files_in(".") == sorted(["a.tar", "s.csv", *(f"out/a.tar/{name}" for name in inside)])


@pytest.mark.parametrize("into", [0, 600])
def test_a_sample_that_is_cut_short_is_left_out(into):
    write_tar("a.tar", {"0.png": PNG, "0.txt": b"zero", "1.png": PNG, "1.txt": b"one" * 500})
    with tarfile.open("a.tar") as archive:
        cut = archive.getmember("1.txt").offset + into
    Path("a.tar").write_bytes(Path("a.tar").read_bytes()[:cut])
    result = run("select", scored(["a.tar"], [3, 3]), "--shards-to=out")
    assert (
        result.exit_code == 1
        and "a.tar: truncated" in result.stderr
        and "1 of its kept images left out" in result.stderr
    )
    assert in_tar("out/a.tar") == {"0.png": PNG, "0.txt": b"zero"}


@pytest.mark.parametrize("flag", ["--shards-to", "--copy-to"])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_shard_that_changed_or_is_gone(suffix, flag):
    shards = [write_shard(f"{name}.{suffix}", pictures(2)) for name in "abc"]
    scored(shards, [5, 1] * 3)
    write_shard(shards[0], pictures(2, 1))
    Path(shards[1]).unlink()
    result = run("select", "s.csv", "--min-score=3", flag, "out")
    changed, gone = result.stderr.splitlines()[1:3]
    assert result.exit_code == 1 and "has changed since it was scored" in changed and "no such file" in gone
    assert [name[0] for name in files_in("out")] == ["c"]


def test_two_shards_of_one_name_do_not_overwrite_each_other():
    scored([write_shard("a.parquet", pictures(1)), write_shard("a.arrow", pictures(1, 1))], [3, 3])
    result = run("select", "s.csv", "--shards-to=out")
    assert result.exit_code == 1 and "a.arrow: another source has taken" in result.stderr and contents("out") == [PNG]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_shard_on_a_server(suffix):
    with serving() as server:
        server.files[f"set/a.{suffix}"] = Path(write_shard(f"a.{suffix}", pictures(3))).read_bytes()
        scored([f"{server.url}/set/a.{suffix}"], [1, 5, 1])
        assert run("select", "s.csv", "--top=1", "--shards-to=out").exit_code == 0
        write_scores("loose.csv", [row(f"{server.url}/a.png", 3)])
        assert "is not fetched" in run("select", "loose.csv", "--copy-to=loose").stderr
    assert contents("out") == [PICTURES["001"]] and files_in("out")[0].startswith("a.")


def test_members_cannot_be_linked():
    result = run("select", scored([write_shard("a.tar", pictures(1))], [3]), "--link-to=out")
    assert result.exit_code == 2 and "use --copy-to or --shards-to" in result.stderr and not Path("out").exists()
