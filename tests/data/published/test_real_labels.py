"""Each reader on the authors' own label files, with empty files for images."""

import shutil
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from hf_ciqa.data.distortion_names import liqe_distortion
from hf_ciqa.data.load import load_dataset, split_record
from hf_ciqa.data.published.catalog import CATALOG
from hf_ciqa.data.published.readers import read_published
from tests.support.datasets import column

LIQE_SIZES = {
    "live": (538, 81, 160),
    "csiq": (607, 87, 172),
    "bid": (410, 59, 117),
    "clive": (813, 116, 233),
    "koniq10k": (7051, 1007, 2015),
    "kadid10k": (7125, 1000, 2000),
}


def authors_rows(sample_data, name):
    files = (sample_data / "liqe-splits").glob(f"*/splits2/1/{name}_*_clip.txt")
    return {line.split("\t")[0]: line.split("\t")[1:] for file in files for line in file.read_text().splitlines()}


@pytest.fixture(scope="module")
def root(sample_data, tmp_path_factory):
    root = tmp_path_factory.mktemp("labels") / "root"
    shutil.copytree(
        sample_data / "sample", root, ignore=shutil.ignore_patterns("*.bmp", "*.JPG"), copy_function=shutil.copyfile
    )
    for folder in (root, *filter(lambda path: path.is_dir(), root.rglob("*"))):
        folder.chmod(0o755)
    names = {name: list(authors_rows(sample_data, name)) for name in LIQE_SIZES}
    names["tid2013"] = [
        f"distorted_images/i{r:02}_{t:02}_{level}.bmp"
        for r in range(1, 26)
        for t in range(1, 25)
        for level in range(1, 6)
    ]
    names["agiqa3k"] = [
        f"images/{line.split(',')[0]}" for line in (root / "AGIQA-3K/data.csv").read_text().splitlines()
    ]
    for name, images in names.items():
        paths = [root / CATALOG[name].folders[0] / image for image in images]
        for folder in {path.parent for path in paths}:
            folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            path.touch()
    return root


@pytest.mark.parametrize("name", LIQE_SIZES)
def test_ranks_labels_and_splits_as_the_liqe_authors_do(sample_data, root, name):
    data = load_dataset(name, root, splits=sample_data / "liqe-splits")
    theirs, scores = authors_rows(sample_data, name), column(data, "score")
    assert tuple(data.num_rows.values()) == LIQE_SIZES[name]
    assert scores.keys() == theirs.keys()
    assert len(scores) == CATALOG[name].size
    ours, given = list(scores.values()), [float(theirs[image][0]) for image in scores]
    line = stats.linregress(ours, given)
    # Their CSIQ scores are rounded to three places, which makes a few ties.
    assert np.abs(line.slope * np.array(ours) + line.intercept - given).max() < (6e-4 if name == "csiq" else 1e-4)
    assert stats.spearmanr(ours, given).statistic > 0.99999
    assert 1 <= min(ours) < max(ours) <= 5
    assert {image: liqe_distortion(kind) for image, kind in column(data, "distortion").items()} == {
        image: liqe_distortion(row[1]) or "a class" for image, row in theirs.items()
    }
    assert column(data, "scenes") == {image: [s for s in row[2:] if s != "invalid"] for image, row in theirs.items()}


@pytest.mark.parametrize(
    ("name", "references"), [("live", 29), ("csiq", 30), ("kadid10k", 81), ("tid2013", 25), ("agiqa3k", None)]
)
def test_no_reference_is_on_two_sides(root, name, references):
    data = load_dataset(name, root, split_index=3)
    sides = Counter(reference for part in data.values() for reference in set(part["reference"][:]))
    assert sum(data.num_rows.values()) == CATALOG[name].size
    assert set(sides.values()) == {1}
    assert len(sides) == references if references else 250 < len(sides) <= 300


@pytest.mark.parametrize(
    ("name", "digest"), [("clive", "c38eda353619c430"), ("live", "991f24cedc8a0d9d"), ("agiqa3k", "bba679bd9f572458")]
)
def test_the_splits_of_the_shipped_checkpoints_never_change(root, name, digest):
    assert split_record(load_dataset(name, root))["split_digest"] == digest


def test_kadids_var_is_a_standard_deviation(root):
    assert column(load_dataset("kadid10k", root), "std")["images/I01_01_01.png"] == pytest.approx(0.496)


def test_either_koniq_table_gives_the_scale_of_1_to_5(root, tmp_path):
    shutil.copy(root / "koniq-10k/koniq10k_distributions_sets.csv", tmp_path)
    both, one = (read_published("koniq10k", folder).rows for folder in (root / "koniq-10k", tmp_path))
    assert both[0].raw_score == pytest.approx((3 * 25 + 4 * 73 + 5 * 7) / 105)
    assert np.allclose([row.raw_score for row in both], [row.raw_score for row in one], atol=1e-8, rtol=0)
    official = load_dataset("koniq10k", root, protocol="official")
    assert official.num_rows == {"train": 7058, "validation": 1000, "test": 2015}
