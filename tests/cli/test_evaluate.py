import inspect
import json
import shutil

import pytest
from PIL import Image
from scipy import stats
from typer.testing import CliRunner

from hf_ciqa.cli.commands.evaluate import evaluate as command
from hf_ciqa.cli.main import app
from hf_ciqa.data.load import image_sources, load_dataset, split_record
from hf_ciqa.zoo.loading import load
from tests.support.datasets import write_csv, write_miniatures


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return write_miniatures(tmp_path_factory.mktemp("sets"), ["csiq", "clive"])


@pytest.fixture
def evaluate(tiny_checkpoints):
    def run(*arguments, model="liqe", status=0):
        folder = tiny_checkpoints.get(model, model)
        result = CliRunner().invoke(
            app, ["evaluate", "--model", *map(str, [folder, *arguments])], catch_exceptions=False
        )
        assert result.exit_code == status, result.output
        return result

    return run


def forward(folder, dataset, **arguments):
    model, processor = load(folder)
    outputs = [model(**processor(images=path, return_tensors="pt"), **arguments) for path in image_sources(dataset)]
    return [model.describe(output)[0] for output in outputs]


@pytest.mark.parametrize(("method", "domain"), [("liqe", None), ("lwf_kg", None), ("liqa", None), ("sfuda", "second")])
def test_figures_are_those_of_the_models_own_scores(evaluate, tiny_checkpoints, root, method, domain):
    flags = ["--batch-size", 1, "--format", "json", *(["--domain", domain] if domain else [])]
    result = json.loads(evaluate("--data", "csiq", "--root", root, *flags, model=method).stdout)
    test = load_dataset("csiq", root)["test"]
    scores = [row["score"] for row in forward(tiny_checkpoints[method], test, **({"domain": domain} if domain else {}))]
    ratings = [-dmos for dmos in test["raw_score"]]
    assert (result["n"], result["listed"], result["split"]) == (24, 24, "test")
    assert result["srcc"] == pytest.approx(stats.spearmanr(scores, ratings).statistic)
    assert result["krcc"] == pytest.approx(stats.kendalltau(scores, ratings).statistic)
    assert result["raw_rmse"] == pytest.approx(result["rmse"] / 4)
    blurred = [(s, r) for s, r, name in zip(scores, ratings, test["name"], strict=True) if "BLUR" in name]
    assert result["by_distortion"]["gaussian blur"]["srcc"] == pytest.approx(stats.spearmanr(blurred).statistic)
    assert ("distortion" in result) == (method == "liqe")


def test_the_table_has_accuracies_types_and_a_plot(evaluate, tiny_checkpoints, root, tmp_path):
    flags = ["--splits", root / "liqe-splits", "--logistic", 5, "--plot", tmp_path / "new/plot.png"]
    text = evaluate("--data", "clive", "--root", root, "--split", "train", *flags).stdout
    rows = forward(tiny_checkpoints["liqe"], load_dataset("clive", root, splits="liqe-splits")["train"])
    assert f"distortion {sum(row['distortion'] == 'blur' for row in rows) / 14:.1%} right, on 14 labelled" in text
    assert all(words in text for words in ("95% interval", "5 parameters", "\nscene ", "\nrealistic blur "))
    with Image.open(tmp_path / "new/plot.png") as plot:
        assert plot.format == "PNG"


def test_unreadable_and_missing_images_are_counted_and_skipped(evaluate, root, tmp_path):
    images = shutil.copytree(root / "ChallengeDB_release/Images", tmp_path / "images")
    (images / "3.bmp").write_bytes(b"not an image")
    rows = [["image", "dmos"], *([f"images/{n}.bmp", n] for n in range(1, 21))]
    write_csv(tmp_path / "all.csv", rows)
    write_csv(tmp_path / "good.csv", [row for row in rows if row[1] != 3])
    flags = ["--lower-is-better", "--format", "json", "--batch-size", 1]
    outcome = evaluate("--data", tmp_path / "all.csv", *flags, status=1)
    result, good = json.loads(outcome.stdout), json.loads(evaluate("--data", tmp_path / "good.csv", *flags).stdout)
    assert (result["n"], result["listed"], result["split"], result["srcc"]) == (19, 20, "all", good["srcc"])
    assert [image["name"] for image in result["unreadable"]] == ["images/3.bmp"]
    assert "skipped: images/3.bmp: " in outcome.stderr
    (images / "4.bmp").unlink()
    text = evaluate("--data", tmp_path / "all.csv", "--lower-is-better", "--allow-missing").stdout
    assert "18 of 20 (1 missing, 1 unreadable)" in text


@pytest.mark.parametrize("output", ["scores.csv", "scores.jsonl"])
def test_our_own_scores_read_back(evaluate, tiny_checkpoints, root, tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1.jpg", "+b.bmp", "@c.bmp", "d.bmp"]
    for n, name in enumerate(names, 1):
        shutil.copy(root / f"ChallengeDB_release/Images/{n}.bmp", name)
    call = ["score", *names, "--model", str(tiny_checkpoints["liqe"]), "--output", f"results/{output}"]
    assert CliRunner().invoke(app, call).exit_code == 0
    result = json.loads(evaluate("--data", f"results/{output}", "--format", "json").stdout)
    assert (result["n"], result["srcc"], result["by_distortion"]) == (4, pytest.approx(1), {})


def test_overlap_and_a_failed_fit_are_warnings(evaluate, tiny_checkpoints, root, tmp_path):
    model, processor = load(tiny_checkpoints["liqe"])
    model.config.training_splits = [split_record(load_dataset("clive", root, split_index=2))]
    model.save_pretrained(tmp_path)
    processor.save_pretrained(tmp_path)
    flags = ["--data", "clive", "--root", root]
    assert "--data clive --split-index 2 --split test" in evaluate(*flags, model=tmp_path).stderr
    fair = evaluate(*flags, "--split-index", 2, model=tmp_path).stderr
    assert "learned from" not in fair
    assert "the logistic fit failed" in fair


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--domain", "second"], "has no domains"),
        (["--plot", "plot.doc"], "a plot is a file"),
        (["--max-pixels", 10], "none of 4 images can be read"),
        (["--score-column", "mos"], "is for tables"),
    ],
)
def test_a_wrong_call_is_one_line(evaluate, root, flags, message):
    result = evaluate("--data", "clive", "--root", root, *flags, status=2)
    assert result.stdout == ""
    assert message in result.stderr.splitlines()[-1]


def test_a_part_that_the_table_lacks_is_not_guessed(evaluate, root, tmp_path):
    write_csv(tmp_path / "t.csv", [["image", "mos", "split"], ["1.bmp", 1, "train"], ["2.bmp", 2, "val"]])
    result = evaluate("--data", tmp_path / "t.csv", "--root", root / "ChallengeDB_release/Images", status=2)
    assert "give --split train, validation or all" in result.stderr


def test_every_keyword_of_load_dataset_is_a_flag_with_its_default():
    flags = inspect.signature(command).parameters
    _, *keywords = inspect.signature(load_dataset).parameters.values()
    assert [flags[keyword.name].default for keyword in keywords] == [keyword.default for keyword in keywords]
