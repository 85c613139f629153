import json

import pytest
from datasets import Dataset

from hf_ciqa.data.load import load_dataset, split_record
from hf_ciqa.scoring.evaluation.figures import label_accuracy
from hf_ciqa.scoring.evaluation.overlap import overlap_warnings
from hf_ciqa.scoring.evaluation.plot import draw_scores
from tests.support.datasets import write_miniatures, write_table


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return write_miniatures(tmp_path_factory.mktemp("sets"), ["clive", "bid"])


def test_label_accuracy_counts_every_label_among_the_top_k():
    row = {
        "scene_probabilities": {"animal": 0.5, "night": 0.3, "plant": 0.2},
        "distortion_probabilities": {"noise": 0.1, "blur": 0.9},
    }
    scenes = [["plant", "animal"], ["night"], ["animal"], [], ["animal"]]
    dataset = Dataset.from_dict({"scenes": scenes, "distortion": ["02 lens blur", "fnoise", None, "haze", "blur"]})
    assert label_accuracy([row] * 4 + [{"score": None}], dataset) == {
        "scene": {"accuracy": 2 / 4, "n": 3},
        "distortion": {"accuracy": 1 / 2, "n": 2},
    }
    assert label_accuracy([{"score": 3}] * 5, dataset) == {}


def test_a_models_none_counts_as_the_label_other():
    row = {"distortion_probabilities": {"blur": 0.3, "other": 0.1, "none": 0.6}}
    dataset = Dataset.from_dict({"scenes": [[]] * 4, "distortion": ["other realistic", "other", "none", "blur"]})
    assert label_accuracy([row] * 4, dataset) == {"distortion": {"accuracy": 3 / 4, "n": 4}}


@pytest.mark.parametrize("brief", [False, True], ids=["trained here", "converted"])
@pytest.mark.parametrize(
    ("name", "options", "parts", "warns"),
    [
        ("clive", {"splits": "liqe-splits"}, ["test"], False),
        ("clive", {"splits": "liqe-splits"}, ["validation"], True),
        ("clive", {"splits": "liqe-splits"}, ["train", "validation", "test"], True),
        ("clive", {"splits": "liqe-splits", "split_index": 2}, ["test"], True),
        ("clive", {}, ["test"], True),
        ("bid", {}, ["train"], False),
    ],
)
def test_overlap_with_a_published_set(root, brief, name, options, parts, warns):
    record = split_record(load_dataset("clive", root, splits="liqe-splits"))
    if brief:
        record = {key: record[key] for key in ("format_version", "dataset", "flags", "protocol")}
    warnings = overlap_warnings([record], load_dataset(name, root, **options), parts, None)
    assert [text.endswith("--data clive --splits liqe-splits --split test") for text in warnings] == [True] * warns


def test_one_part_passed_by_itself_is_still_known(root):
    data = load_dataset("clive", root)
    for part, count in (("test", 0), ("train", 1)):
        assert len(overlap_warnings([split_record(data)], load_dataset(data[part]), ["unsplit"], None)) == count


def test_a_table_is_known_by_its_rows_and_not_its_name(tmp_path):
    def table(folder, name, offset):
        rows = [[f"{n}.jpg", n + offset] for n in range(9)]
        return load_dataset(write_table(tmp_path / folder, [["image", "mos"], *rows], name))

    record = split_record(table("a", "ratings.csv", 0))
    assert "trained on" in overlap_warnings([record], table("b", "renamed.csv", 0), ["unsplit"], None)[0]
    assert overlap_warnings([record], table("c", "ratings.csv", 0.5), ["unsplit"], None) == []


def test_the_flags_are_those_of_the_cards_results(root, tmp_path):
    data = load_dataset("bid", root)
    final = {"task": {"dataset": "bid", "flags": "--data bid --domain bid"}}
    (tmp_path / "results.json").write_text(json.dumps({"split": "validation", "final": final}))
    (warning,) = overlap_warnings([split_record(data) | {"rated": False}], data, ["train"], tmp_path)
    assert "without its ratings" in warning
    assert warning.endswith("--data bid --domain bid --split validation")


def test_the_plot_has_each_image_under_its_type():
    scores, ratings = [1, 2, 3, 4, 5, 2.5], [1, 1.5, 3, 4.5, 5, 2]
    figure = draw_scores(scores, ratings, title="$x_$", kinds=["noise", "$_$"] * 3)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert [dots.get_offsets().tolist() for dots in axes.collections] == [
        [[2, 1.5], [4, 4.5], [2.5, 2]],
        [[1, 1], [3, 3], [5, 5]],
    ]
    assert axes.lines[0].get_ydata() == pytest.approx(sorted(ratings), abs=0.2)
    assert axes.get_title() == "$x_$\n6 images, SRCC 1.000"
