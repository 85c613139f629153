"""The members that shards give, sound or damaged, here or on a stand-in for the Hub."""

import os
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import datasets
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from hf_ciqa.scoring.html.row_pictures import images_of
from hf_ciqa.scoring.jobs.image_sources import PassedOver
from hf_ciqa.scoring.shards import members
from hf_ciqa.scoring.shards.reading import Search
from hf_ciqa.scoring.shards.sources import expand_argument, find_sources, gives_members
from tests.support.hub_server import Repo, running_hub
from tests.support.shards import SUFFIXES, as_dataset, contents, found, pictures, write_shard, write_tar

PICTURES = pictures(6)
A, B, C, D, E, F = CONTENTS = list(PICTURES.values())


def read_again(*paths):
    return {path: image for (path, _), image in images_of([(path, 0) for path in paths], None)}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spoil(path, place, length=40):
    content = bytearray(Path(path).read_bytes())
    content[place : place + length] = b"\xa5" * length
    Path(path).write_bytes(content)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_member_names_its_shard_and_key_and_is_found_again(suffix):
    shard = write_shard(f"a.{suffix}", PICTURES)
    given = found(shard)
    keys = [f"{key}.png" if suffix == "zip" else key for key in PICTURES]
    assert [(each.shard, each.key) for each in given] == [(shard, key) for key in keys]
    assert [each.error or each.content for each in given] == CONTENTS
    again = read_again(given[4].path, given[1].path, "a.png")
    assert (again[given[1].path]["bytes"], again[given[4].path]["bytes"], again["a.png"]) == (B, E, "a.png")
    assert os.listdir() == [shard]  # noqa: PTH208


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_shard_that_is_cut_anywhere_says_so(suffix):
    whole = Path(write_shard(f"a.{suffix}", PICTURES)).read_bytes()
    for length in range(0, len(whole) - 1, 512):
        Path(f"a.{suffix}").write_bytes(whole[:length])
        given = found(f"a.{suffix}")
        sound = [each.content for each in given if not each.error]
        assert sound == CONTENTS[: len(sound)]
        assert sound == CONTENTS or (given[-1].key is None and given[-1].error), length


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_junk_or_nothing_under_a_shards_name_is_one_error(suffix):
    Path(f"junk.{suffix}").write_bytes(A)
    junk, absent = found(f"junk.{suffix}", f"absent.{suffix}")
    assert "damaged" in junk.error and absent.error == "cannot be read: no such file or directory"


def test_a_tar_is_read_on_after_a_damaged_header():
    with tarfile.open(write_shard("a.tar", PICTURES)) as archive:
        spoil("a.tar", archive.getmember("002.png").offset_data - 512)
    assert contents("a.tar") == [A, B, "damaged after 001.txt, where members may be lost", D, E, F]


def test_damage_to_a_zips_member_or_a_row_group_spares_the_rest():
    with zipfile.ZipFile(write_shard("a.zip", PICTURES)) as archive:
        spoil("a.zip", archive.getinfo("002.png").header_offset + 500)
    assert [each.content for each in found("a.zip")] == [A, B, b"", D, E, F]
    chunk = parquet.read_metadata(write_shard("a.parquet", PICTURES)).row_group(1).column(1)
    spoil("a.parquet", chunk.dictionary_page_offset or chunk.data_page_offset)
    given = found("a.parquet")
    assert [each.content for each in given] == [A, B, b"", b"", E, F]
    assert given[3].key == "003" and "damaged" in given[3].error


def test_an_archive_is_judged_as_a_folder_is(monkeypatch):
    files = {"./v1.0/a.jpg": A, "./v1.0/a.mask.png": B, "b.image": C, "c.bin": b"other", "d.png": b"", "._a.jpg": A}
    given = found(write_tar("a.tar", files), passed_over=(passed_over := PassedOver()))
    assert [(each.key, each.error or each.content) for each in given] == [
        ("./v1.0/a", A),
        ("./v1.0/a", B),
        ("b", C),
        ("d", "empty file"),
    ]
    assert str(passed_over) == "1 .bin, 1 hidden or system"
    assert contents("a.tar", column="mask.png") == [B]
    monkeypatch.setattr(members, "MAX_MEMBER_BYTES", 100)
    assert contents("a.tar")[0].startswith("too large")


def test_a_link_in_a_tar_is_not_followed():
    Path("a.png").write_bytes(A)
    Path("link.png").symlink_to("a.png")
    with tarfile.open("a.tar", "w") as archive:
        archive.add("link.png")
    assert contents("a.tar") == ["a link to a.png, which is not followed"]


def test_a_long_tar_is_read_in_flat_memory():
    write_tar("a.tar", {f"{number}.png": b"x" for number in range(3000)})
    tracemalloc.start()
    used = [tracemalloc.get_traced_memory()[0] for each in find_sources(["a.tar"], Search()) if "99" in each.key]
    tracemalloc.stop()
    assert used[-1] - used[0] < 100_000


def test_a_tables_images_are_told_from_its_other_bytes():
    sounds = [{"bytes": b"RIFF....WAVE", "path": "a.wav"}] * 2
    table = pa.table({"sound": sounds, "data": [A, None], "views": [[B, C], []], "note": ["x", "y"]})
    parquet.write_table(table, "a.parquet")
    feather.write_feather(table, "a.arrow")
    for shard in ("a.parquet", "a.arrow"):
        assert [(each.path.removeprefix(shard), each.key, each.error or each.content) for each in found(shard)] == [
            ("::0/data", "0", A),
            ("::0/views/0", "0", B),
            ("::0/views/1", "0", C),
        ]
        assert contents(shard, column="views") == [B, C]
        assert "no column of images called x among sound, data, views, note" in contents(shard, column="x")[0]


def test_a_local_table_may_name_files_but_no_url():
    Path("set").mkdir()
    Path("set/a.png").write_bytes(A)
    parquet.write_table(pa.table({"file": ["a.png", "http://127.0.0.1/a.png"]}), "set/a.parquet")
    here, linked = contents("set/a.parquet", column="file")
    assert here == "set/a.png" and "not followed" in linked


def test_a_saved_dataset_gives_each_image_once():
    datasets.DatasetDict(train=as_dataset(PICTURES)).save_to_disk("saved", num_shards={"train": 2})
    datasets.load_from_disk("saved").map(lambda row: {"more": 1})
    assert list(Path("saved/train").glob("cache-*")) and contents("saved") == CONTENTS


def test_a_folders_shards_are_read_unless_it_holds_images():
    write_shard("set/00.tar", pictures(2))
    write_shard("set/01.tar", pictures(2, 2))
    parquet.write_table(pa.table({"caption": ["x"]}), "set/00.parquet")
    assert contents("set", passed_over=(passed_over := PassedOver())) == contents("set/{00..01}.tar") == [A, B, C, D]
    assert str(passed_over) == "4 .txt, 1 .parquet" and gives_members("set")
    Path("set/z.png").write_bytes(A)
    assert found("set", passed_over=(passed_over := PassedOver())) == ["set/z.png"]
    assert str(passed_over) == "2 .tar, 1 .parquet" and passed_over.has_shards and not gives_members("set")


def test_only_what_can_be_no_local_file_is_taken_for_a_hub_id():
    Path("photos").mkdir()
    for local in ("photos/absent", "gone/a.jpg", "gone/a.tar", "absent", "a/b/c", "{.tar"):
        assert expand_argument(local) == [local]
    assert expand_argument("someone/set") == ["hf://datasets/someone/set"]


@pytest.fixture
def hub(tmp_path):
    files = {f"data/a.{each}": Path(write_shard(f"a.{each}", PICTURES)).read_bytes() for each in SUFFIXES}
    with running_hub(tmp_path / "hf-home") as server:
        server.repos["dataset", "tester/set"] = Repo(False, files | {"loose/é 1.png": A, "README.md": b"text"})
        yield server


def test_a_dataset_on_the_hub_is_streamed_whole_or_in_part(hub, tmp_path):
    hub.repos["dataset", "tester/set"].private = True
    given = found("tester/set")
    assert [each.content for each in given] == [*CONTENTS * len(SUFFIXES), A]
    assert given[0].shard == "hf://datasets/tester/set/data/a.arrow"
    assert (given[-1].shard, given[-1].key) == ("hf://datasets/tester/set", "loose/é 1.png")
    assert sorted(each["bytes"] for each in read_again(given[7].path, given[-1].path).values()) == sorted([A, B])
    for part, times in (("/data/a.zip", 1), ("/data/*.tar*", 2), ("/data/", 5), ("@main/data/{a,absent}.tar", 1)):
        assert [each.content for each in found(f"hf://datasets/tester/set{part}") if each.key] == CONTENTS * times
    assert found("hf://datasets/tester/set@main/loose")[0].key == "loose/é 1.png"
    assert not list(tmp_path.glob("hf-home/**/a.*"))


def test_what_the_hub_lacks_is_one_error(hub):
    for address in ("tester/other", "hf://datasets/tester/set/absent.tar", "hf://datasets/tester/set/*.x"):
        [cause] = contents(address)
        assert cause.startswith("could not be fetched")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_shard_is_streamed_from_a_url(suffix, hub):
    url = f"{hub.url}/datasets/tester/set/resolve/main/data/a.{suffix}?download=true"
    given = found(url)
    assert [each.error or each.content for each in given] == CONTENTS
    assert read_again(given[2].path)[given[2].path]["bytes"] == C
    assert contents(url.replace("/a.", "/b."))[0].startswith("could not be fetched")


def test_a_remote_table_cannot_name_a_local_file(hub):
    Path("mine.png").write_bytes(A)
    rows = pa.array([{"bytes": None, "path": str(Path("mine.png").resolve())}], datasets.Image().pa_type)
    parquet.write_table(pa.table({"image": rows}), "links.parquet")
    hub.repos["dataset", "tester/links"] = Repo(False, {"a.parquet": Path("links.parquet").read_bytes()})
    assert "not followed" in contents("tester/links")[0]
