"""Small shards that unpack to a great deal, and sound ones that meet a lack of memory."""

import gzip
import json
import struct
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

from hf_ciqa.models import retries
from hf_ciqa.scoring.shards import archives, inspected_file, members, tables
from tests.support.file_server import serving
from tests.support.shards import SUFFIXES, contents, pictures, write_shard, write_tar

MIB = 2**20
PICTURES = pictures(4)
A, B, C, D = CONTENTS = list(PICTURES.values())


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(retries, "pause", lambda _: None)


def within(most_bytes, *arguments):
    tracemalloc.start()
    try:
        given = contents(*arguments)
        assert tracemalloc.get_traced_memory()[1] < most_bytes
        return given
    finally:
        tracemalloc.stop()


def entry(name, content, kind=tarfile.REGTYPE):
    header = tarfile.TarInfo(name)
    header.size, header.type = len(content), kind
    return header.tobuf(tarfile.GNU_FORMAT) + content + bytes(-len(content) % 512)


@pytest.mark.parametrize("kind", [b"L", b"K", b"x", b"g"])
def test_a_huge_header_is_stepped_over_here_and_on_a_server(kind):
    content = entry("a.png", A) + entry("long", b"n" * 32 * MIB, kind) + entry("b.png", B) + bytes(1024)
    Path("a.tar.gz").write_bytes(packed := gzip.compress(content, 1))
    with serving() as server:
        server.files["a.tar.gz"] = packed
        for shard in ("a.tar.gz", f"{server.url}/a.tar.gz"):
            assert within(8 * MIB, shard) == [A, "damaged after a.png, where members may be lost", B]


@pytest.mark.parametrize(
    "headers",
    [
        lambda: entry("long", b"n" * (MIB // 2), b"L") * 40,
        lambda: entry("pax", b"1" * (MIB // 2), b"x"),
        lambda: (
            entry("pax", b"22 GNU.sparse.major=1\n22 GNU.sparse.minor=0\n", b"x")
            + entry("holes", b"999999999\n" + b"1000000\n" * MIB)
        ),
    ],
    ids=["chain", "digits", "holes"],
)
def test_headers_cannot_add_up(headers):
    Path("a.tar").write_bytes(entry("a.png", A) + headers() + entry("b.png", B) + bytes(1024))
    first, refused = within(16 * MIB, "a.tar")
    assert first == A and refused.startswith("too large: a member's headers")


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zips_member_is_unpacked_no_further_than_its_stated_size(method):
    with zipfile.ZipFile("a.zip", "w", method) as archive:
        archive.writestr("a.png", A)
        archive.writestr("b.png", bytes(24 * MIB))
    content = bytearray(Path("a.zip").read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\1\2") + 24, 1000)
    Path("a.zip").write_bytes(content)
    first, lying = within(20 * MIB, "a.zip")
    assert first == A and "CRC" in lying


def test_a_packed_member_has_a_members_limit(monkeypatch):
    monkeypatch.setattr(members, "MAX_MEMBER_BYTES", MIB)
    shard = write_tar("a.tar", {"a.png.gz": gzip.compress(bytes(32 * MIB), 1), "b.png": B})
    large, small = within(8 * MIB, shard)
    assert large.startswith("too large") and small == B


def write_arrow(path, table, *, has_footer):
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with (pa.ipc.new_file if has_footer else pa.ipc.new_stream)(path, table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=2)


@pytest.mark.parametrize(
    ("shard", "options"),
    [
        ("a.parquet", {}),
        ("a.parquet", {"use_dictionary": False, "data_page_version": "2.0", "write_page_checksum": True}),
        ("a.parquet", {"use_dictionary": False, "data_page_size": 1, "write_batch_size": 1}),
        ("a.arrow", {"has_footer": True}),
        ("a.arrow", {"has_footer": False}),
    ],
)
def test_a_page_or_batch_that_would_swell_is_refused_unread(shard, options, monkeypatch):
    table = pa.table({"image": [A, B, C, bytes(8 * MIB)]})
    if shard.endswith(".arrow"):
        write_arrow(shard, table, **options)
    else:
        parquet.write_table(table, shard, row_group_size=2, compression="zstd", **options)
    assert contents(shard) == table["image"].to_pylist()
    monkeypatch.setattr(inspected_file, "MAX_GROWTH_BYTES", MIB)
    first, second, *rest = contents(shard)
    assert (first, second) == (A, B) and rest and all(each.startswith("too large") for each in rest)


def test_a_list_cannot_repeat_a_large_image_without_limit(monkeypatch):
    monkeypatch.setattr(inspected_file, "MAX_GROWTH_BYTES", 4 * MIB)
    parquet.write_table(pa.table({"images": [[A + bytes(MIB)] * 8]}), "a.parquet")
    assert contents("a.parquet")[0].startswith("too large: a row")


UNDER_A_CAP = """
import json, resource, sys
from hf_ciqa.models.read_ahead import read_ahead
from hf_ciqa.scoring.shards.reading import Search
from hf_ciqa.scoring.shards import sources, tables

def peak():
    return int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]) // 1024

resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 3 * 2**30, resource.RLIM_INFINITY))
before = peak()
images = (each.loaded().image for each in sources.find_sources(sys.argv[1:], Search()))
sizes = read_ahead(lambda image: len(image["bytes"]), images, can_wait=bool, workers=4, depth=16)
print(json.dumps([list(sizes), peak() - before]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_one_large_picture_in_many_rows_is_held_a_few_times():
    size = 32 * MIB
    column = pa.DictionaryArray.from_arrays([0] * 32, [A.ljust(size, b"\0")])
    parquet.write_table(
        pa.table({"image": column}),
        "a.parquet",
        compression="zstd",
        store_schema=False,
        dictionary_pagesize_limit=2 * size,
        write_statistics=False,
    )
    assert Path("a.parquet").stat().st_size < 20_000
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, "a.parquet"], capture_output=True, text=True, check=True)
    sizes, growth_in_mib = json.loads(done.stdout)
    assert sizes == [size] * 32 and growth_in_mib < 450


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("failures", "second"), [(2, B), (3, "not enough memory to read it")])
def test_a_failed_allocation_is_tried_again_and_spoils_no_other_member(suffix, failures, second, monkeypatch):
    module, name = (tables, "_content") if suffix in ("parquet", "arrow") else (archives, "read_at_most")
    real, left = getattr(module, name), [MemoryError()] * failures

    def failing(*arguments):
        if (content := real(*arguments)) == B and left:
            raise left.pop()
        return content

    monkeypatch.setattr(module, name, failing)
    assert contents(write_shard(f"a.{suffix}", PICTURES)) == [A, second, C, D]
