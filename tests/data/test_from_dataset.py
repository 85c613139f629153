"""Exports, Hub datasets and `Dataset` objects."""

import json
import shutil

import datasets
import pytest
from huggingface_hub import DatasetCard

from hf_ciqa.data.export import export_dataset
from hf_ciqa.data.load import image_sources, load_dataset, split_record
from hf_ciqa.data.provenance import origin_of
from hf_ciqa.models.errors import InputError
from tests.support.datasets import column, write_csv, write_image, write_miniatures


def labels(data):
    return {part: dataset.remove_columns("image")[:] for part, dataset in data.items()}


@pytest.fixture
def pictures(tmp_path):
    paths = [tmp_path / "photos" / f"{n}.png" for n in range(4)]
    for n, path in enumerate(paths):
        write_image(path, n / 4, content=n)
    return paths


def embedded(paths, names=None, **columns):
    images = [
        {"bytes": path.read_bytes(), "path": name} for path, name in zip(paths, names or [None] * 9, strict=False)
    ]
    return datasets.Dataset.from_dict({"shot": images, **columns}).cast_column("shot", datasets.Image())


def test_an_export_stands_alone_and_loads_as_its_source_did(tmp_path):
    root = write_miniatures(tmp_path / "root", ["csiq"])
    data = load_dataset("csiq", root, splits="liqe-splits")
    anew = labels(load_dataset("csiq", root, protocol="80/10/10", splits=None))
    content = [(root / "CSIQ" / name).read_bytes() for name in data["train"]["name"]]
    export_dataset(data, tmp_path / "out", shard_bytes=20_000)
    shutil.rmtree(root)
    assert len(list((tmp_path / "out/data").glob("train-0000?-of-00003.parquet"))) == 3
    plain = datasets.load_dataset(str(tmp_path / "out"))
    assert labels(plain) == labels(data)
    assert plain["test"][0]["image"].size == (64, 56)
    again = load_dataset(tmp_path / "out")
    assert labels(again) == labels(data)
    assert image_sources(again["train"]) == content
    assert split_record(again) == split_record(data)
    assert set(load_dataset(tmp_path / "out", protocol="80/10/10")["test"]["name"]) == set(anew["test"]["name"])
    card = DatasetCard.load(tmp_path / "out/README.md")
    assert "Larson and Chandler" in card.text
    assert json.loads((tmp_path / "out/export.json").read_text())["terms"] in card.text
    with pytest.raises(InputError, match="never overwritten"):
        export_dataset(again, tmp_path / "out")


def test_an_export_tells_nothing_of_the_machine(tmp_path, pictures):
    write_csv(tmp_path / "t.csv", [["path", "mos"], *([path, 10 * n] for n, path in enumerate(pictures))])
    export_dataset(load_dataset(tmp_path / "t.csv"), tmp_path / "out")
    assert column(load_dataset(tmp_path / "out"), "raw_score") == {"0.png": 0, "1.png": 10, "2.png": 20, "3.png": 30}
    assert not any(tmp_path.name.encode() in file.read_bytes() for file in (tmp_path / "out").rglob("*.*"))
    (shard,) = (tmp_path / "out/data").iterdir()
    assert image_sources(load_dataset(shard)["unsplit"]) == [path.read_bytes() for path in pictures]


def test_a_hub_id_goes_to_datasets(monkeypatch, pictures):
    hub = {"someone/ratings": datasets.DatasetDict(train=embedded(pictures, MOS=[0, 25, 50, 100]))}
    monkeypatch.setattr(datasets, "load_dataset", hub.__getitem__)
    data = load_dataset("someone/ratings")
    assert data["unsplit"]["score"][:] == [1, 2, 3, 5]
    assert split_record(data)["flags"] == "--data someone/ratings"
    with pytest.raises(InputError, match="someone/else: cannot be read as a dataset on the Hub"):
        load_dataset("someone/else")
    with pytest.raises(InputError, match="no such file"):
        load_dataset("someone/ratings.csv")


def test_images_are_told_apart_by_content_not_by_name(pictures):
    a, b, c, _ = pictures
    data = load_dataset(embedded([a, b, a, c], ["x.png"] * 4, rating=[1, 4, 2, 5]))["unsplit"]
    assert data["score"][:] == [1.5, 4, 5]
    assert image_sources(data) == [path.read_bytes() for path in (a, b, c)]


def test_a_dataset_with_a_column_for_each_rater_and_an_unrated_image(pictures):
    data = load_dataset(embedded(pictures, rater1=[1, None, 3, 4], rater2=[2, None, None, 5]))["unsplit"]
    assert data["score"][:] == [1.5, 3, 4.5]
    assert image_sources(data) == [pictures[n].read_bytes() for n in (0, 2, 3)]


def test_a_dataset_dict_keeps_its_parts_on_one_scale(tmp_path, pictures):
    given = datasets.DatasetDict(val=embedded(pictures[:2], dmos=[0, 10]), train=embedded(pictures[2:], dmos=[30, 40]))
    given.save_to_disk(tmp_path / "saved")
    for source in (given, tmp_path / "saved"):
        data = load_dataset(source, lower_is_better=True)
        assert {part: own["score"][:] for part, own in data.items()} == {"train": [2, 1], "validation": [5, 4]}
        assert image_sources(data["train"])[0] == pictures[2].read_bytes()


def test_a_dataset_of_paths_and_class_labels(tmp_path, pictures):
    given = datasets.Dataset.from_dict({"file": [path.name for path in pictures], "score": ["5", "1", "2", "2"]})
    data = load_dataset(given.class_encode_column("score"), tmp_path / "photos")["unsplit"]
    assert data["score"][:] == [5, 1, 2, 2]
    assert image_sources(data) == list(map(str, pictures))


def test_our_own_datasets_pass_through_with_the_users_edits(miniatures):
    data = load_dataset("clive", miniatures)
    assert split_record(load_dataset(data)) == split_record(data)
    chosen = data["train"].select([5, 2, 9])
    alone = load_dataset(chosen)["unsplit"]
    assert alone.remove_columns("image")[:] == chosen.remove_columns("image")[:]
    assert image_sources(alone) == image_sources(chosen)
    assert origin_of(alone)["listed"] == {"unsplit": 3}


def test_what_is_no_rated_dataset_is_refused(tmp_path, pictures):
    rated = embedded(pictures, mos=[1, 2, 3, 4])
    for source, message in [
        (embedded(pictures), "no score column"),
        (embedded(pictures, mos=["1", "good", "3", "4"]), "row 2: the score 'good' is not a number"),
        (datasets.DatasetDict(day=rated, night=rated), "its splits are day, night"),
        (rated.to_iterable_dataset(), "not IterableDataset"),
        (tmp_path / "photos", "holds no metadata.csv"),
    ]:
        with pytest.raises(InputError, match=message):
            load_dataset(source)


def test_a_newer_format_is_refused(miniatures):
    part = load_dataset("bid", miniatures)["test"]
    part.info.description = part.info.description.replace('"format_version": 1', '"format_version": 2')
    with pytest.raises(InputError, match="upgrade hf-ciqa"):
        load_dataset(part)
