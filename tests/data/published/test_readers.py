import hashlib
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from hf_ciqa.data.load import load_dataset, split_record, whole
from hf_ciqa.data.provenance import origin_of
from hf_ciqa.data.published.catalog import CATALOG
from hf_ciqa.data.splits import assign_parts
from hf_ciqa.models.errors import InputError
from tests.support.datasets import SIZES, column, write_miniatures

COLUMNS = ["image", "name", "score", "raw_score", "std", "reference", "distortion", "scenes"]
# An image of each stand-in, with the score and spread that its quality gives on the set's scale.
KNOWN = {
    "live": ("jp2k/img1.bmp", 1 + 4 * (112 - 18.975) / 115, 12 / 115),
    "csiq": ("dst_imgs/awgn/1600.AWGN.1.png", 4.241, 0.32),
    "bid": ("ImageDatabase/DatabaseImage0001.JPG", 2.5, 0.8 * 0.5**0.5),
    "clive": ("Images/1.bmp", 2.5, 0.72),
    "koniq10k": ("1024x768/10001.jpg", 2.5, 0.55),
    "kadid10k": ("images/I01_01_01.png", 4.241, 0.6),
    "biq2021": ("Images/ss01 (1).jpg", 2.5, None),
    "agiqa3k": ("images/sd1.5_normal_001.jpg", 2.5, 0.4),
    "tid2013": ("distorted_images/i01_01_1.bmp", 4.241, 0.08),
    "spaq": ("TestImage/00001.jpg", 2.5, None),
    "pipal": ("Distortion_2/A0001_00_00.bmp", 1 + 4 * 748.2 / 950, None),
}


@pytest.mark.parametrize("name", CATALOG)
def test_every_set_has_the_same_columns_and_scale(miniatures, monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setattr(Image, "open", lambda *_, **__: pytest.fail("listing opened an image"))
        data = load_dataset(name, miniatures)
    image, score, std = KNOWN[name]
    assert list(data) == ["train", "validation", "test"]
    assert all(part.column_names == COLUMNS and len(part) >= 2 for part in data.values())
    assert len(whole(data)) == SIZES[name]
    assert (column(data, "score")[image], column(data, "std")[image]) == pytest.approx((score, std))
    assert data["test"][0]["image"].size == (64, 56)


def test_every_way_to_point_at_a_set(miniatures, monkeypatch, tmp_path):
    expected = split_record(load_dataset("koniq10k", miniatures))
    shutil.copytree(miniatures / "koniq-10k", tmp_path / "renamed")
    shutil.copytree(miniatures / "koniq-10k", tmp_path / "twice/KonIQ10k/koniq-10k")
    for root in (miniatures / "koniq-10k", tmp_path / "renamed", tmp_path / "twice"):
        assert split_record(load_dataset("KonIQ-10k", root)) == expected
    assert split_record(load_dataset(tmp_path / "renamed")) == expected
    monkeypatch.setenv("HF_CIQA_DATA", str(miniatures))
    assert split_record(load_dataset("koniq10k")) == expected
    assert origin_of(load_dataset("koniq10k", splits="liqe-splits")["test"])["protocol"] == "liqe"


def test_letter_case_and_flat_folders_change_nothing(tmp_path):
    before = load_dataset("csiq", write_miniatures(tmp_path, ["csiq"]))
    for path in list((tmp_path / "CSIQ/dst_imgs").glob("*/*")):
        path.rename(path.parent.parent / path.name.upper())
    (tmp_path / "CSIQ/dst_imgs").rename(tmp_path / "CSIQ/DST_IMGS")
    after = load_dataset("csiq", tmp_path)
    assert after["test"]["score"][:] == before["test"]["score"][:]
    assert split_record(after) == split_record(before)


def test_csiqs_list_of_labels_serves_in_place_of_its_workbook(tmp_path):
    before = load_dataset("csiq", write_miniatures(tmp_path, ["csiq"]))
    lines = [f"{name.rpartition('/')[2]} {dmos}" for name, dmos in column(before, "raw_score").items()]
    (tmp_path / "CSIQ/csiq.DMOS.xlsx").unlink()
    (tmp_path / "CSIQ/csiq_label.txt").write_text("\r\n".join([*lines, ""]))
    after = load_dataset("csiq", tmp_path)
    for name in ("score", "reference", "distortion"):
        assert column(after, name) == column(before, name)
    assert split_record(after) == split_record(before)
    assert set(column(after, "std").values()) == {None}

    (tmp_path / "CSIQ/csiq_label.txt").write_text(f"{lines[0]}\n1600.AWGN.2.png")
    with pytest.raises(InputError, match=r"csiq_label\.txt, line 2: is not an image and its DMOS"):
        load_dataset("csiq", tmp_path)


def test_missing_images_are_counted_and_move_no_other(tmp_path):
    full = load_dataset("live", write_miniatures(tmp_path, ["live"]))
    shutil.rmtree(tmp_path / "databaserelease2/jpeg")
    with pytest.raises(InputError, match=r"20 of 100 images are missing \('jpeg/img1.bmp', .*--allow-missing"):
        load_dataset("live", tmp_path)
    rest = load_dataset("live", tmp_path, allow_missing=True)
    for part in full:
        assert rest[part]["name"][:] == [name for name in full[part]["name"] if not name.startswith("jpeg/")]
    assert origin_of(rest["test"])["listed"] == full.num_rows


def test_lives_archive_alone_loads_and_names_the_better_scores(tmp_path):
    write_miniatures(tmp_path, ["live"]).joinpath("databaserelease2/dmos_realigned.mat").unlink()
    data = load_dataset("live", tmp_path)
    assert column(data, "score")["jp2k/img1.bmp"] == pytest.approx(5 - 4 * 0.8 * 0.18975)
    assert "dmos_realigned.mat" in origin_of(data["test"])["notes"][0]


@pytest.mark.parametrize("name", CATALOG)
def test_an_absent_set_says_where_to_get_it(tmp_path, name):
    with pytest.raises(InputError) as caught:
        load_dataset(name, tmp_path)
    assert CATALOG[name].source in str(caught.value)
    assert CATALOG[name].layout in str(caught.value)


@pytest.mark.parametrize("name", sorted(set(CATALOG) - {"pipal"}))
def test_damaged_labels_are_one_line(miniatures, tmp_path, name):
    folder = tmp_path / CATALOG[name].folders[0]
    shutil.copytree(miniatures / folder.name, folder, ignore=shutil.ignore_patterns("*.bmp", "*.png", "*.jpg"))
    (folder / CATALOG[name].label_files[0]).write_text("not,the\nlabels,at all")
    with pytest.raises(InputError, match=folder.name) as caught:
        load_dataset(name, tmp_path)
    assert "\n" not in str(caught.value)
    assert "images are missing" not in str(caught.value)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("konik10k", {}, "did you mean koniq10k"),
        ("clive", {"protocol": "60/20/20"}, "one of 70/10/20"),
        ("clive", {"protocol": "official"}, "no official split"),
        ("clive", {"split_index": 0}, "counts from 1"),
        ("clive", {"lower_is_better": True}, "is for tables"),
        ("clive", {"splits": "nowhere"}, "datasets download liqe-splits"),
        ("clive", {"splits": "liqe-splits", "split_index": 11}, "1 to 10"),
        ("clive", {"splits": "liqe-splits", "protocol": "80/10/10"}, "different splits"),
    ],
)
def test_wrong_options_are_refused(miniatures, source, options, message):
    with pytest.raises(InputError, match=message):
        load_dataset(source, miniatures, **options)


def test_protocols_give_their_shares_and_flags(miniatures):
    data = load_dataset("bid", miniatures, protocol="80/10/10", split_index=4)
    assert data.num_rows == {"train": 16, "validation": 2, "test": 2}
    assert split_record(data)["flags"] == "--data bid --protocol 80/10/10 --split-index 4"
    ten = {split_record(load_dataset("bid", miniatures, split_index=n))["split_digest"] for n in range(1, 11)}
    assert len(ten) == 10
    assert load_dataset("biq2021", miniatures)["test"]["name"][:] == [f"Images/ss01 ({n}).jpg" for n in range(1, 5)]


def test_the_order_of_groups_is_that_of_their_hashes():
    order = sorted("abcdefghij", key=lambda group: hashlib.sha256(f"7:{group}".encode()).hexdigest())
    assert assign_parts(order, "70/10/20", 7) == ["test"] * 2 + ["validation"] + ["train"] * 7


@given(st.lists(st.text(max_size=3), min_size=3, max_size=40, unique=True), st.integers(1, 10), st.integers(0, 99))
def test_a_split_ignores_the_order_and_number_of_rows(groups, index, seed):
    parts = dict(zip(groups, assign_parts(groups, "70/10/20", index), strict=True))
    rows = [(groups * 2)[n] for n in np.random.default_rng(seed).permutation(2 * len(groups))]
    assert assign_parts(rows, "70/10/20", index) == [parts[group] for group in rows]
    assert set(parts.values()) == {"train", "validation", "test"}
