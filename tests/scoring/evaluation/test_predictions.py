"""Scores from other packages: reading them, matching them to rated images, and comparing several."""

import json
import pprint
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import hf_ciqa
from hf_ciqa.scoring.evaluation.matching import match_scores
from hf_ciqa.scoring.evaluation.predictions import Predictions
from tests.support.datasets import write_csv, write_miniatures, write_xlsx
from tests.support.scoring import run

NAMES = [f"{n}.jpg" for n in range(24)]
RATINGS = np.linspace(1, 5, 24)
GOOD, POOR = ((RATINGS + np.random.default_rng(n).normal(0, n, 24) / 2).round(4).tolist() for n in (1, 4))
ROWS = list(zip(NAMES, GOOD, strict=True))


def srcc(scores, ratings=RATINGS):
    return pytest.approx(stats.spearmanr(scores, ratings).statistic)


@pytest.fixture(autouse=True)
def ratings_without_images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "ratings.csv", [["image", "mos"], *zip(NAMES, RATINGS, strict=True)])
    write_csv(tmp_path / "good.csv", [["image", "score"], *ROWS])
    write_csv(tmp_path / "poor_one.csv", [["image", "niqe"], *((n, -s) for n, s in zip(NAMES, POOR, strict=True))])


def evaluate(*arguments, status=0):
    result = run("evaluate", "--data", "ratings.csv", *arguments)
    assert result.exit_code == status, result.output
    return result


def figures(*arguments, status=0):
    return json.loads(evaluate(*arguments, "--format", "json", status=status).stdout)


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        (["filename", "musiq"], "{name},{score}"),
        (["image", "mos", "pred"], "{name},{rating},{score}"),
        (["image", "score", "prediction"], "{name},{rating},{score}"),
        (["image", "mos", "brisque"], "{name},{rating},{score}"),
        (["", "source", "topiq", "split"], "{n},/elsewhere/{name},{score},fold1"),
        (["path", "model", "prediction", "score"], "{name},2,good,{score}"),
        (["id", "MOS"], "{n},{score}"),
        (["name", "quality"], "C:\\Images\\{n}.PNG,{score}"),
        ([], "{name},{score}"),
        ([], "{name} {score}"),
    ],
)
def test_the_scores_are_found_under_any_headings_and_in_any_order(tmp_path, headings, row):
    lines = [row.format(n=n, name=NAMES[n], rating=RATINGS[n], score=GOOD[n]) for n in range(24)]
    (tmp_path / "p.csv").write_text("\n".join([",".join(headings), *lines[::-1]]))
    found = figures("--predictions", "p.csv")
    assert (found["n"], found["missing"], found["extra"], found["srcc"]) == (24, 0, 0, srcc(GOOD))


def test_other_formats_and_the_flags_that_they_need(tmp_path):
    frame = pd.DataFrame({"image": NAMES, "niqe": GOOD})
    frame.to_parquet("p.parquet")
    frame.to_json("p.jsonl", orient="records", lines=True)
    frame.to_csv("p.tsv", sep=";", decimal=",", encoding="utf-16")
    (tmp_path / "p.json").write_text(json.dumps(dict(ROWS), indent=2))
    write_xlsx(tmp_path / "p.xlsx", {name: [["image", "score"], *ROWS] for name in ("old", "new")})
    for name in ("p.parquet", "p.jsonl", "p.tsv", "p.json"):
        assert figures("--predictions", name)["srcc"] == srcc(GOOD)
    assert "choose one with --predictions-sheet" in evaluate("--predictions", "p.xlsx", status=2).stderr
    assert figures("--predictions", "p.xlsx", "--predictions-sheet", "new")["srcc"] == srcc(GOOD)


def test_what_pyiqa_prints(tmp_path):
    metrics = {
        "piqe": {f"set/{name}": -score for name, score in ROWS} | {"mean": np.float64(1), "set/0.jpg": float("nan")},
        "psnr": {f"set/{name} | refs/5.jpg": score for name, score in zip(NAMES, POOR, strict=True)},
        "fid": np.float64(12),
    }
    log = "[2026-01-01 10:00:00] ===> Loading metrics: ['piqe', 'psnr']\n"
    (tmp_path / "out.txt").write_text(log + pprint.pformat(metrics) + "\n")
    piqe, psnr = figures("--predictions", "out.txt", "--lower-is-better-for", "piqe", "--allow-missing")["results"]
    assert (piqe["model"], piqe["srcc"]) == ("piqe", srcc(GOOD[1:], RATINGS[1:]))
    assert (psnr["model"], psnr["srcc"]) == ("psnr", srcc(POOR[1:], RATINGS[1:]))
    assert figures("--predictions", "out.txt", "--predictions-column", "psnr")["srcc"] == srcc(POOR)
    (tmp_path / "out.txt").write_text(log + pprint.pformat({"piqe": {"mean": np.float64(1)}}))
    assert "with --verbose" in evaluate("--predictions", "out.txt", status=2).stderr


def test_missing_and_extra_rows_are_counted(tmp_path):
    write_csv(tmp_path / "p.csv", [["image", "score"], ("0.jpg", ""), *ROWS[3:], ("x.jpg", 1), ("y.jpg", 2)])
    found = figures("--predictions", "p.csv", status=1)
    assert (found["n"], found["listed"], found["missing"], found["extra"]) == (21, 24, 3, 2)
    assert found["srcc"] == srcc(GOOD[3:], RATINGS[3:])
    result = evaluate("--predictions", "p.csv", "--allow-missing")
    assert "21 of 24 (3 missing, 0 unreadable); 2 extra rows" in result.stdout
    assert "3 of 24 images have no score, such as '0.jpg'" in result.stderr


def test_a_direction_is_given_and_never_guessed():
    unturned = figures("--predictions", "poor_one.csv")
    assert -unturned["srcc"] == srcc(POOR)
    assert "--lower-is-better-for" in unturned["warnings"][0]
    turned = figures("--predictions", "poor_one.csv", "--predictions-lower-is-better")
    assert (turned["srcc"], turned["warnings"]) == (srcc(POOR), [])
    assert "not the ratings themselves" in evaluate("--predictions", "ratings.csv").stderr


BOTH = ["--predictions", "good.csv", "--predictions", "poor_one.csv", "--lower-is-better-for", "poor_one.csv"]


def test_several_give_one_table_in_each_format():
    found = figures(*BOTH, "--plot", "both.png")
    (test,) = found["differences"]
    assert [each["srcc"] for each in found["results"]] == [srcc(GOOD), srcc(POOR)]
    assert (test["first"], test["second"]) == ("good", "poor_one")
    assert test["difference"] == pytest.approx(found["results"][0]["srcc"] - found["results"][1]["srcc"])
    assert 0 < test["interval"][0] < test["difference"] < test["interval"][1]
    with Image.open("both.png") as plot:
        assert plot.width > 2 * plot.height
    markdown, latex = (evaluate(*BOTH, "--format", form).stdout for form in ("markdown", "latex"))
    assert evaluate(*BOTH).stdout == markdown
    assert re.search(rf"\| good +\| poor_one +\| \+{test['difference']:.3f} ", markdown)
    assert rf"good & poor\_one & $+{test['difference']:.3f}$ & " in latex
    assert latex.count(r"95\% interval") == latex.count(r"\end{tabular}") == 2


def test_python_gives_the_same_from_files_and_from_memory():
    from_files = hf_ciqa.evaluate(
        "ratings.csv", predictions=["good.csv", "poor_one.csv"], predictions_lower_is_better="poor_one"
    )
    assert from_files == figures(*BOTH)
    labelled = {"ours": dict(ROWS), "theirs": pd.Series(POOR, NAMES), "file": "good.csv"}
    found = hf_ciqa.evaluate("ratings.csv", predictions=labelled)
    assert [each["model"] for each in found["results"]] == list(labelled)
    assert found["differences"][0]["p_value"] == from_files["differences"][0]["p_value"]
    assert "Holm's p" in found.to_markdown()
    assert hf_ciqa.evaluate("ratings.csv", predictions=dict(ROWS))["srcc"] == srcc(GOOD)
    with pytest.raises(hf_ciqa.InputError, match="a dict from the names of images"):
        hf_ciqa.evaluate("ratings.csv", predictions=GOOD)


def test_columns_of_one_file_compete(tmp_path):
    write_csv(tmp_path / "p.csv", [["image", "ours", "theirs"], *zip(NAMES, GOOD, POOR, strict=True)])
    assert "name one or more with --predictions-column" in evaluate("--predictions", "p.csv", status=2).stderr
    found = figures("--predictions", "p.csv", "--predictions-column", "theirs", "--predictions-column", "ours")
    assert {each["model"]: each["srcc"] for each in found["results"]} == {"ours": srcc(GOOD), "theirs": srcc(POOR)}


def test_a_pattern_joins_the_parts_of_one_job():
    frame = pd.DataFrame({"path": [f"a.tar::{name}" for name in NAMES], "score": GOOD, "model": "m@1"})
    frame["format_version"] = 1
    frame[:8].to_csv("part-1.csv", index=False)
    frame[8:16].to_json("part-2.jsonl", orient="records", lines=True)
    frame[16:].assign(path="a.parquet::0/image", key=range(16, 24)).astype({"key": str}).to_parquet("part-3.parquet")
    assert figures("--predictions", "part-*")["srcc"] == srcc(GOOD)
    separately = evaluate("--predictions", "part-1.csv", "--predictions", "part-2.jsonl", status=2)
    assert "name them with one pattern" in separately.stderr
    frame[:8].assign(model="other@2").to_csv("part-1.csv", index=False)
    assert "different models" in evaluate("--predictions", "part-*", status=2).stderr


def test_models_and_predictions_are_compared_over_references(tiny_checkpoints, tmp_path):
    root = write_miniatures(tmp_path / "sets", ["csiq"])
    first, second = (str(tiny_checkpoints[method]) for method in ("liqe", "liqa"))
    assert run("score", root, "--model", first, "-o", "scores.csv", "--batch-size", 1).exit_code == 0
    call = ["--data", "csiq", "--root", root, "--batch-size", 1, "--format", "json"]
    found = json.loads(
        run("evaluate", *call, "--model", first, "--model", second, "--predictions", "scores.csv").stdout
    )
    alone = json.loads(run("evaluate", *call, "--model", second).stdout)
    assert (found["n"], found["references"], len(found["differences"])) == (24, 2, 3)
    assert found["results"][1] == alone
    assert found["results"][2]["srcc"] == pytest.approx(found["results"][0]["srcc"], abs=0.02)
    assert found["results"][2].keys() >= alone.keys() - {"scene", "distortion"}


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (
            "image,score\nother.jpg,1\n",
            [],
            "has no score for any of the 24 images, such as '0.jpg'; it has 'other.jpg'",
        ),
        ("image,score\n0.jpg,1\n0.jpg,2\n", [], "'0.jpg' has two scores"),
        ("image,score\n0.jpg,high\n", [], "row 2: the score 'high' is not a number"),
        ("image,score\n0.jpg,1\n", ["--predictions-column", "niqe"], "'niqe' names no column"),
        ("image,score\n0.jpg,1\n", ["--lower-is-better-for", "niqe"], "'niqe' is none of 'p'"),
        ("", [], "p.csv"),
    ],
)
def test_a_wrong_file_is_one_line(tmp_path, content, flags, message):
    (tmp_path / "p.csv").write_text(content)
    (line,) = evaluate("--predictions", "p.csv", *flags, status=2).stderr.splitlines()
    assert message in line


def test_an_option_that_takes_one_value_says_that_it_dropped_another():
    result = evaluate("--data=ratings.csv", "--predictions", "good.csv", "--predictions", "good.csv")
    assert result.stderr == "warning: --data takes one value here, so only the last counts\n"


def matched(given, rated):
    scores = match_scores(Predictions("p", "p.csv", None, [(name, n) for n, name in enumerate(given)], []), rated)
    return {rated[place]: given[score] for place, score in scores.items()}


@pytest.mark.parametrize(
    ("given", "rated", "expected"),
    [
        (["/x/blur/1.bmp", "/x/noise/2.bmp"], ["blur/1.bmp", "jpeg/2.bmp"], {"blur/1.bmp": "/x/blur/1.bmp"}),
        (["blur/1.bmp", "noise/1.bmp", "noise/2.bmp"], ["blur/1.bmp", "blur/2.bmp"], {"blur/1.bmp": "blur/1.bmp"}),
        (["flat/a.1.png"], ["all/blur/a.1.png", "all/jpeg/a.2.png"], {"all/blur/a.1.png": "flat/a.1.png"}),
        (["x/a.jpg", "x/sub/a.jpg"], ["a.jpg", "sub/a.jpg"], {"a.jpg": "x/a.jpg", "sub/a.jpg": "x/sub/a.jpg"}),
        (["a.png", "a.jpg"], ["a.jpg", "b.jpg"], {"a.jpg": "a.jpg"}),
        (["A.jpg", "a.jpg"], ["a.jpg", "A.jpg"], {"a.jpg": "a.jpg", "A.jpg": "A.jpg"}),
        (["7", "e\u0301.png"], ["007.jpg", "é.JPG"], {"007.jpg": "7", "é.JPG": "e\u0301.png"}),
    ],
)
def test_names_match_by_the_ends_of_their_paths(given, rated, expected):
    assert matched(given, rated) == expected


def test_a_name_that_fits_two_images_is_refused():
    with pytest.raises(hf_ciqa.InputError, match=r"'1\.bmp' could be 'blur/1\.bmp' or 'jpeg/1\.bmp'"):
        matched(["1.bmp"], ["blur/1.bmp", "jpeg/1.bmp"])
