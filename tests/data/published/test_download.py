"""Downloads, against a server of the test's own on loopback."""

import io
import struct
import threading
import zipfile
import zlib
from ctypes.util import find_library
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from typer.testing import CliRunner

from hf_ciqa.cli.main import app
from hf_ciqa.data.published import download as downloading
from hf_ciqa.data.published.archives import unpack
from hf_ciqa.data.published.catalog import CATALOG, Download
from hf_ciqa.data.published.download import download
from hf_ciqa.models.errors import InputError
from hf_ciqa.resumable_http import ATTEMPTS, fetch
from tests.support.datasets import SIZES

CONTENT = bytes(range(251)) * 4


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path[1:]
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.asked.append((name, start))
        if name not in server.files:
            return self.send_error(404)
        body, start = server.files[name], start if server.ranges else 0
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        self.send_header("Content-Type", "text/html" if body.startswith(b"<html") else "application/octet-stream")
        self.send_header("Content-Length", str(len(body) - start))
        self.send_header("ETag", f'"{zlib.crc32(body)}"')
        self.end_headers()
        self.wfile.write(body[start:][: server.cut_after])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """Every link of the catalogue leads here."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked, server.ranges, server.cut_after = {}, [], True, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(downloading, "LIQE_REPOSITORY_URL", server.url)
        for name, facts in list(CATALOG.items()):
            links = tuple(Download(f"{server.url}/{item.file_name}", item.into) for item in facts.downloads)
            monkeypatch.setitem(CATALOG, name, replace(facts, downloads=links, size=SIZES[name]))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def files_in(folder, prefix=""):
    return {prefix + p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def rarred(files):
    """A RAR 4 archive with no compression; no free library writes the format."""

    def block(kind, flags, body):
        header = struct.pack("<BHH", kind, flags, 7 + len(body)) + body
        return struct.pack("<H", zlib.crc32(header) & 0xFFFF) + header

    archive = b"Rar!\x1a\x07\x00" + block(0x73, 0, bytes(6))
    for name, data in files.items():
        fields = struct.pack("<IIBIIBBHI", len(data), len(data), 2, zlib.crc32(data), 0, 20, 0x30, len(name), 0x20)
        archive += block(0x74, 0x8000, fields + name.encode()) + data
    return archive + block(0x7B, 0x4000, b"")


def served(name, folder):
    files = files_in(folder)
    if name == "kadid10k":
        return {"kadid10k.zip": zipped(files_in(folder, "kadid10k/"))}
    if name == "csiq":
        return {"csiq.DMOS.xlsx": files["csiq.DMOS.xlsx"], "dst_imgs.zip": zipped(files_in(folder / "dst_imgs"))}
    if name == "tid2013":
        return {"tid2013.rar": rarred(files)}
    table = "koniq10k_scores_and_distributions"
    return {
        f"{table}.zip": zipped({f"{table}.csv": files[f"{table}.csv"]}),
        "koniq10k_distributions_sets.csv": files["koniq10k_distributions_sets.csv"],
        "koniq10k_1024x768.zip": zipped(files_in(folder / "1024x768", "1024x768/")),
    }


@pytest.mark.parametrize("name", [name for name, facts in CATALOG.items() if facts.downloads])
def test_a_download_gives_the_authors_layout_once(server, miniatures, tmp_path, name):
    if name == "tid2013" and not find_library("archive"):
        pytest.skip("libarchive is not installed")
    folder = CATALOG[name].folders[0]
    server.files = served(name, miniatures / folder)
    for _ in range(2):
        result = CliRunner().invoke(app, ["datasets", "download", name, "--root", str(tmp_path)])
        assert (result.exit_code, result.stdout) == (0, f"{tmp_path / folder}\n"), result.output
    assert files_in(tmp_path) == files_in(miniatures / folder, f"{folder}/")
    assert len(server.asked) == len(server.files)


def test_the_liqe_splits_go_on_after_a_break(server, miniatures, tmp_path):
    server.files = files_in(miniatures / "liqe-splits", "IQA_Database/") | {"LICENSE": b"MIT"}
    late = "IQA_Database/BID/splits2/7/bid_val_clip.txt"
    withheld = server.files.pop(late)
    with pytest.raises(InputError, match=r"bid_val_clip\.txt: the server answered 404"):
        download("liqe-splits", tmp_path)
    server.files[late] = withheld
    assert files_in(download("liqe-splits", tmp_path)) == files_in(miniatures / "liqe-splits") | {"LICENSE": b"MIT"}
    assert len(server.asked) == 181 + 1


@pytest.mark.parametrize(("ranges", "later"), [(True, CONTENT), (False, CONTENT), (True, CONTENT[::-1])])
def test_a_broken_download_goes_on_unless_the_file_changed(server, tmp_path, ranges, later):
    server.files, server.cut_after = {"f": CONTENT}, 100
    with pytest.raises(InputError, match="same command to resume"):
        fetch(f"{server.url}/f", tmp_path / "f")
    assert not (tmp_path / "f").exists()
    server.files, server.cut_after, server.ranges = {"f": later}, None, ranges
    fetch(f"{server.url}/f", tmp_path / "f")
    assert files_in(tmp_path) == {"f": later}
    assert server.asked[ATTEMPTS:] == [("f", 100 * ATTEMPTS)] + [("f", 0)] * (later != CONTENT)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"<html>Sign in</html>", "a web page"),
        (zipped({"dmos.csv": CONTENT})[:-30], "is damaged"),
        (zipped({"dmos.csv": b"right"}).replace(b"right", b"wrong"), "is damaged"),
        (zipped({"dmos.csv": b"", "../../../../out.txt": b""}), "outside the folder"),
    ],
    ids=["page", "cut", "checksum", "climbing"],
)
def test_a_bad_download_leaves_no_file(server, tmp_path, body, message):
    server.files = {"kadid10k.zip": body}
    with pytest.raises(InputError, match=message):
        download("kadid10k", tmp_path / "root")
    assert files_in(tmp_path) == {}


@pytest.mark.parametrize("name", ["../out", "a/../../out", "..\\out", "{}/out", "C:out", ".. /out"])
def test_no_path_leaves_the_folder(tmp_path, name):
    (tmp_path / "a.zip").write_bytes(zipped({name.format(tmp_path): b""}))
    with pytest.raises(InputError, match="outside the folder"):
        unpack(tmp_path / "a.zip", tmp_path / "inner")
    assert list(files_in(tmp_path)) == ["a.zip"]


def test_the_users_own_files_stay(server, miniatures, tmp_path):
    server.files = served("kadid10k", miniatures / "kadid10k")
    own = tmp_path / "kadid10k/dmos.csv"
    own.parent.mkdir()
    own.write_text(text := "dist_img,ref_img,dmos,var\nI01_01_01.png,I01.png,1,1\n")
    assert download("kadid10k", own.parent) == own.parent
    assert own.read_text() == text
    assert len(files_in(own.parent / "images")) == 500


def test_a_set_with_no_link_says_where_to_ask(server, tmp_path):
    with pytest.raises(InputError, match=r"no public direct link; get it from https://live\.ece"):
        download("clive", tmp_path)
    assert server.asked == []
