import io
import os
from pathlib import Path

import pytest

from hf_ciqa.scoring.jobs.image_sources import find_images, read_path_lists


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*names, content=b""):
    for name in map(Path, names):
        name.parent.mkdir(parents=True, exist_ok=True)
        name.write_bytes(content)


def test_a_walk_is_sorted_and_passes_over_clutter():
    make("p/z.jpg", "p/b/c.PNG", "p/a.heic", "p/._a.heic", "p/.git/x.png", "p/__MACOSX/a.jpg", "p/notes.txt")
    make("p/no extension", content=b"\xff\xd8\xff\xe0")
    make("p/raw.nef", content=b"II*\x00")
    os.mkfifo("p/pipe")
    assert list(find_images("p")) == ["p/a.heic", "p/b/c.PNG", "p/no extension", "p/raw.nef", "p/z.jpg"]


def test_what_is_named_is_given_back_as_it_was():
    make("p/a.jpg", "notes.txt")
    assert list(find_images(["./p/", "notes.txt", "absent"])) == ["./p/a.jpg", "notes.txt", "absent"]


def test_links_are_followed_but_no_folder_is_walked_twice():
    make("p/real/a.jpg", "outside/b.jpg", "beside.jpg")
    links = {"p/real/up": "p", "p/alias": "p/real", "p/out": "outside", "p/out2": "outside", "outside/back": "p"}
    for link, target in (links | {"p/self": "p/self", "p/above": "."}).items():
        Path(link).symlink_to(Path(target).absolute())
    assert list(find_images("p")) == ["p/out/b.jpg", "p/real/a.jpg"]


def test_a_folder_that_cannot_be_listed_is_not_lost(monkeypatch):
    make("p/locked/a.jpg", "p/z.jpg")
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("locked"):
            raise PermissionError
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", refusing)
        assert list(find_images("p")) == ["p/locked", "p/z.jpg"]


@pytest.mark.parametrize(
    ("content", "paths"),
    [
        (b"a b.jpg\n\nc.jpg\r\nlast.jpg", ["a b.jpg", "c.jpg", "last.jpg"]),
        (b"two\nlines.jpg\0\xe9.jpg\0", ["two\nlines.jpg", "\udce9.jpg"]),
        (b"photo.jpg\r\n" * 20_000, ["photo.jpg"] * 20_000),
    ],
    ids=["lines", "NULs", "long"],
)
def test_lists_of_paths(content, paths):
    assert [path for group in read_path_lists(io.BytesIO(content)) for path in group] == paths
