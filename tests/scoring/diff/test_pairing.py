from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hf_ciqa.scoring.diff.pairing import pair_by_name
from hf_ciqa.scoring.picture_names import plain_path


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("old/1.png old/2.png", "/runs/new/2.JPG /runs/new/1.webp", [(0, 1), (1, 0)]),
        ("a/1.png a/x/1.png a/y/1.png", "C:\\b\\Y\\1.png C:\\b\\1.png C:\\b\\x\\1.png", [(0, 1), (1, 2), (2, 0)]),
        ("a/cats/1.png a/dogs/1.png a/dogs/2.png", "b/dogs/1.png b/dogs/2.png", [(1, 0), (2, 1)]),
        ("a/cats/1.png a/dogs/2.png", "b/2.png b/1.png", [(0, 1), (1, 0)]),
        ("a/cats/1.png a/dogs/1.png", "b/1.png b/2.png", []),
        ("a/1.png a/1.jpg", "b/1.jpg b/1.png", [(0, 1), (1, 0)]),
        ("a/1.png a/1.jpg", "b/1.webp", []),
        ("a/A.png a/a.png a/é.png", "b/a.png b/A.png b/e\u0301.png", [(0, 1), (1, 0), (2, 2)]),
        ("a/v1.2.png a/v1.3.png", "b/v1.3.jpg b/v1.4.jpg", [(1, 0)]),
        ("a/baby_out.png a/bird_out.png", "b/babyx4_SwinIR.png b/birdx4_SwinIR.png", [(0, 0), (1, 1)]),
        ("a/mon_1.png a/mon_2.png", "b/tue_1.png b/tue_2.png", []),
        ("a/0.tar::1.jpg a/0.tar::2.jpg a/1.tar::3.jpg", "b/0.tar::1.png b/1.tar::2.png b/1.tar::3.png", "all"),
        ("a/0.tar::1.jpg a/1.tar::1.jpg", "b/0.tar::1.jpg b/1.tar::1.jpg", "all"),
        ("a.zip::x/1.jpg a.tar::x/2.jpg.gz", "b/x/1.png b/x/2.png", "all"),
        ("a.parquet::0/image a.parquet::1/image", "b.parquet::0/output b.parquet::1/output", "all"),
    ],
)
def test_pairs(first, second, expected):
    a, b = ([plain_path(path) for path in paths.split()] for paths in (first, second))
    expected = [(n, n) for n in range(len(a))] if expected == "all" else expected
    assert pair_by_name(a, b) == expected
    assert sorted(pair[::-1] for pair in pair_by_name(b, a)) == expected


def test_a_tables_rows_pair_by_their_keys():
    rows = [plain_path(f"a.parquet::{number}/image", key) for number, key in enumerate(["cat", "dog"])]
    assert pair_by_name(rows, ["b/dog.png", "b/cat.png"]) == [(0, 1), (1, 0)]


NAMES = list(map("".join, product(["", "x/", "y/", "x/y/"], ["a", "A", "b", "a_out", "b_out"], [".png", ".jpg"])))


@given(st.lists(st.sampled_from(NAMES), min_size=1, unique=True))
def test_a_moved_folder_pairs_with_itself(names):
    pairs = pair_by_name([f"old/{name}" for name in names], [f"/x/new/{name}" for name in names])
    assert pairs == [(n, n) for n in range(len(names))]
