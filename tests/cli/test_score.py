import json
import os
import shutil
from pathlib import Path

import pytest

import hf_ciqa
from hf_ciqa.models import image_preparation
from tests.support.models import METHODS, photo
from tests.support.scoring import ODD_NAMES, noting_sources, png_that_claims, rows_in, run, write_photos


@pytest.fixture
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_photos(Path("photos"), 6)


@pytest.fixture
def score(tiny_checkpoints):
    def score(*arguments, method="liqe", **options):
        return run("score", "--model", tiny_checkpoints[method], *arguments, **options)

    return score


def paths_in(file, form="jsonl"):
    return [row["path"] for row in rows_in(Path(file).read_bytes().decode(), form)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_rows_are_the_pipelines(method, form, score, photos, tiny_checkpoints):
    result = score("photos", "--format", form, method=method)
    rows = rows_in(result.stdout, form)
    expected = [row["score"] for row in hf_ciqa.pipeline(tiny_checkpoints[method])(photos)]
    assert result.exit_code == 0
    assert [row["path"] for row in rows] == photos
    assert [float(row["score"]) for row in rows] == pytest.approx(expected, abs=1e-4)
    assert result.stderr.startswith("6 scored") and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("method", "own"),
    [
        ("liqe", "scene,distortion,"),
        ("lwf_kg", ""),
        ("liqa", ""),
        ("sfuda", "spread,domain,"),
        ("liqe_dino", "scene,distortion,detail_cost,worst_tile,"),
    ],
)
def test_the_columns(method, own, score, photos):
    header = score("photos", "--format=csv", method=method).stdout.splitlines()[0]
    assert header == f"path,score,{own}width,height,warning,error,model,format_version"


def test_every_format_says_what_the_detail_cost(score, photos, tiny_checkpoints):
    expected = hf_ciqa.pipeline(tiny_checkpoints["liqe_dino"])(photos[1])
    table, in_csv, in_jsonl = (
        score(photos[1], "absent", "--format", form, method="liqe_dino").stdout for form in ("table", "csv", "jsonl")
    )
    title, line, failure = table.splitlines()
    place = title.index("detail_cost")
    assert (line[place:].split()[0], failure[place]) == (f"{expected['detail_cost']:.2f}", "-")
    for row in (rows_in(in_csv, "csv")[0], rows_in(in_jsonl)[0]):
        assert float(row["detail_cost"]) == pytest.approx(expected["detail_cost"], abs=1e-4)
        assert json.loads(str(row["worst_tile"])) == expected["worst_tile"]


def test_bad_files_get_rows_and_the_run_goes_on(score, photos):
    Path("empty.jpg").touch()
    Path("text.jpg").write_text("no picture")
    Path("cut.png").write_bytes(Path(photos[0]).read_bytes()[:500])
    Path("huge.png").write_bytes(png_that_claims(50_000, 50_000))
    causes = {"empty.jpg": "empty", "text.jpg": "not an image", "cut.png": "truncated", "huge.png": "too large"}
    result = score(*causes, photos[0], "--format=jsonl")
    *bad, good = rows_in(result.stdout)
    assert result.exit_code == 1 and good["error"] is None
    for row in bad:
        assert row["score"] is None and row["error"].startswith(causes[row["path"]])
        assert list(row) == list(good)


def test_max_pixels(score, photos):
    assert [score(photos[0], "--max-pixels", limit).exit_code for limit in (40 * 36 - 1, 40 * 36)] == [1, 0]


def test_every_pngsuite_file_scores(score, sample_data):
    rows = rows_in(score(sample_data / "pngsuite", "--format=jsonl").stdout)
    assert len(rows) == len(list((sample_data / "pngsuite").glob("*.png")))
    assert all(1 <= row["score"] <= 5 for row in rows)


def test_the_table_shows_names_as_text(score, photos):
    for name in ODD_NAMES:
        photo().save(Path("photos", name))
    title, *lines = score("photos").stdout.splitlines()
    assert title.split() == ["score", "scene", "distortion", "path"]
    assert len(lines) == len(photos) + len(ODD_NAMES)
    for shown in ("\\x1b[31mred.png", "[bold]markup.png", "two\\nlines\\r.png", "写真 é 🙂.png"):
        assert sum(f"photos/{shown}  (too small" in line for line in lines) == 1


@pytest.mark.parametrize("end", ["\n", "\0"])
def test_paths_from_standard_input(end, score, photos):
    result = score(photos[5], "-", "--format=jsonl", input=end.join([photos[2], photos[0], ""]))
    assert [row["path"] for row in rows_in(result.stdout)] == [photos[5], photos[2], photos[0]]


def test_thresholds(score, photos):
    scores = {row["path"]: row["score"] for row in rows_in(score("photos", "--format=jsonl").stdout)}
    ranked = sorted(scores, key=scores.get)
    result = score(
        "photos", "gone", "--format=jsonl", "--min-score", scores[ranked[1]], "--max-score", scores[ranked[3]]
    )
    assert [row["path"] for row in rows_in(result.stdout)] == sorted(ranked[1:4])
    assert result.exit_code == 1 and "gone: cannot be read" in result.stderr
    assert score("photos", "--fail-below", scores[ranked[0]]).exit_code == 0
    result = score("photos", "--fail-below", scores[ranked[2]], "--min-score", 5)
    assert result.exit_code == 1 and "2 below" in result.stderr


def test_domains(score, photos):
    rows = {
        domain: rows_in(score(photos[0], "--domain", domain, "--format=jsonl", method="sfuda").stdout)[0]
        for domain in ("source", "second", "average")
    }
    assert [row["domain"] for row in rows.values()] == list(rows)
    assert rows["source"]["score"] != rows["second"]["score"]
    assert rows["average"]["score"] == pytest.approx((rows["source"]["score"] + rows["second"]["score"]) / 2, abs=2e-4)
    result = score("photos", "--domain", "third", "--output", "out.csv", method="sfuda")
    assert result.exit_code == 2 and "source, second" in result.stderr and not Path("out.csv").exists()


def test_lower_precision_is_said_and_stored(score, photos):
    exact, lower = (score("photos", "--format=jsonl", "--dtype", dtype) for dtype in ("float32", "bfloat16"))
    assert "float" not in exact.stderr and "bfloat16" in lower.stderr
    assert all("+bfloat16@" in row["model"] for row in rows_in(lower.stdout))
    moved = [abs(a["score"] - b["score"]) for a, b in zip(rows_in(exact.stdout), rows_in(lower.stdout), strict=True)]
    assert 0 < max(moved) < 0.1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nothing"], "nothing: no images found"),
        (["-"], "standard input: no images found"),
        (["photos", "--resume"], "--resume needs a file"),
        (["photos", "--resume", "--output", "out.txt"], "csv or jsonl"),
        (["photos", "--min-score", 4, "--max-score", 2], "is above"),
        (["photos", "--output", "photos"], "is a folder"),
        (["photos", "--output", "photos/000.png"], "already exists"),
        (["photos", "--output", "photos/000.png", "--resume"], "another model or program"),
        (["photos", "--report", "photos/000.png"], "ends in .html"),
        (["photos", "--report", "photos/000.png/report.html"], "cannot be written"),
        (["photos", "--report", "x" * 245 + ".html"], "cannot be written"),
        (["photos", "--domain", "source"], "no domains"),
        (["photos", "--model", "nothing"], "nothing"),
        (["photos", "--device", "abacus"], "abacus"),
    ],
)
def test_a_wrong_call_is_one_line_and_harms_nothing(arguments, cause, score, photos):
    Path("nothing").mkdir()
    before = Path(photos[0]).read_bytes()
    result = score(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr and result.stderr.count("\n") == 1
    assert Path(photos[0]).read_bytes() == before


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_resume_from_any_cut_gives_the_whole_file(form, score, photos):
    for name in ODD_NAMES:
        photo().save(name)
    output = Path(f"out.{form}")
    call = ["--output", output, "--resume", "--batch-size", 1, "--", "absent", *ODD_NAMES, photos[0], "photos"]
    score(*call)
    whole = output.read_bytes()
    assert len(paths_in(output, form)) == len(ODD_NAMES) + 8
    inside_a_name = whole.index(b"lines")
    for length in (
        0,
        5,
        whole.index(b"\n") + 1,
        inside_a_name,
        whole.rindex(b"photos/000"),
        len(whole) - 1,
        len(whole),
    ):
        output.write_bytes(whole[:length])
        assert score(*call).exit_code == 1
        assert output.read_bytes() == whole


def test_resume_scores_only_the_rest_however_paths_are_spelt(score, photos, tiny_checkpoints, monkeypatch):
    score(*photos[:4], "--output", "out.csv")
    monkeypatch.setattr(image_preparation, "open_image", noting_sources(opened := []))
    moved = shutil.copytree(tiny_checkpoints["liqe"], "moved")
    result = score("./photos/", "--output", "out.csv", "--resume", "--model", moved, "--report", "report.html")
    assert result.exit_code == 0 and "6 scored" in result.stderr and "4 done earlier" in result.stderr
    assert paths_in("out.csv", "csv") == [*photos[:4], "./photos/004.png", "./photos/005.png"]
    assert sorted(each for each in opened if isinstance(each, str)) == ["./photos/004.png", "./photos/005.png"]
    assert all(path in Path("report.html").read_text() for path in photos)


@pytest.mark.parametrize("output", ["out.csv", "out.jsonl"])
def test_resume_refuses_what_another_model_began(output, score, photos, tiny_checkpoints):
    model = Path(shutil.copytree(tiny_checkpoints["liqe"], "model"))
    score(photos[0], "--output", output, "--model", model)
    begun = Path(output).read_bytes() + b"torn"
    Path(output).write_bytes(begun)
    weights = bytearray((model / "model.safetensors").read_bytes())
    weights[-4] ^= 1
    (model / "model.safetensors").write_bytes(weights)
    for change in (["--model", tiny_checkpoints["liqa"]], ["--model", model], ["--dtype=bfloat16"], ["--fast-jpeg"]):
        result = score("photos", "--output", output, "--resume", *change)
        assert result.exit_code == 2 and "another model" in result.stderr
        assert Path(output).read_bytes() == begun


def test_resume_refuses_a_newer_format_and_a_damaged_row(score, photos):
    score("photos", "--output", "out.jsonl")
    whole = Path("out.jsonl").read_text()
    for old, new, cause in [('"format_version": 1', '"format_version": 2', "newer"), ("}\n", "\n", "row 1")]:
        Path("out.jsonl").write_text(whole.replace(old, new, 1))
        result = score("photos", "--output", "out.jsonl", "--resume")
        assert result.exit_code == 2 and cause in result.stderr


def test_overwrite(score, photos):
    score("photos", "--output", "new/out.jsonl")
    score(photos[1], "--output", "new/out.jsonl", "--overwrite")
    assert paths_in("new/out.jsonl") == [photos[1]]
    assert score("photos", "--output", os.devnull).exit_code == 0


def test_gmad_refuses_what_can_give_no_pair(photos, tiny_checkpoints):
    models = ["--model", tiny_checkpoints["liqe"], "--against", tiny_checkpoints["liqe"]]
    for arguments, cause in [(photos[:3], "needs 4 readable images, not 3"), (photos, "the same model")]:
        result = run("gmad", *arguments, *models)
        assert result.exit_code == 2 and cause in result.stderr
