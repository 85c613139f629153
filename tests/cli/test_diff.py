import base64
import io
import json
import re
import tarfile

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageFilter
from scipy import stats

from hf_ciqa.scoring.diff.comparison import compare_sets
from hf_ciqa.scoring.diff.sets import gather
from tests.support.browser import chromium
from tests.support.models import photo
from tests.support.scoring import ODD_NAMES, rows_in, run, write_photos

_GENERATOR = np.random.default_rng(0)
OLD = _GENERATOR.uniform(2, 4.5, 40).round(4)
NEW = (OLD + _GENERATOR.normal(-0.15, 0.2, 40)).round(4)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, scores, paths=None, **columns):
    paths = paths or [f"{name}/{n}.png" for n in range(len(scores))]
    errors = ["empty file" if np.isnan(score) else None for score in scores]
    frame = pd.DataFrame({"path": paths, "score": scores, "error": errors, "model": "m@1", "format_version": 1})
    frame = frame.assign(**columns)
    if name.endswith(".jsonl"):
        frame.to_json(name, orient="records", lines=True)
    elif name.endswith(".parquet"):
        frame.to_parquet(name)
    else:
        frame.to_csv(name, index=False)
    return name


def diff(*arguments, status=0):
    result = run("diff", *arguments)
    assert result.exit_code == status, result.output
    return result


def figures(*arguments, status=0):
    return json.loads(diff(*arguments, "--format", "json", status=status).stdout)


def assert_is_test(found, expected):
    assert found["p_value"] == pytest.approx(expected.pvalue)
    assert found["interval"] == pytest.approx(list(expected.confidence_interval()))


def test_pairs_get_scipys_paired_test():
    found = figures(write("a.csv", OLD), write("b.jsonl", NEW[::-1], [f"/x/{n}.jpg" for n in range(40)][::-1]))
    assert (found["pairs"], found["difference"]) == (40, pytest.approx(NEW.mean() - OLD.mean()))
    assert_is_test(found, stats.ttest_rel(NEW, OLD))
    assert (found["wins"], found["losses"]) == (np.mean(NEW > OLD), np.mean(NEW < OLD))
    assert [pair["b"]["path"] for pair in found["largest_drops"]] == [f"/x/{n}.jpg" for n in np.argsort(NEW - OLD)[:6]]


def test_a_few_accidental_matches_leave_two_feeds_unpaired():
    write("a.csv", OLD)
    write("b.parquet", NEW[:25], [f"feed/{n}.png" for n in range(37, 62)])
    found = figures("a.csv", "b.parquet")
    assert (found["pairs"], found["difference"]) == (0, pytest.approx(NEW[:25].mean() - OLD.mean()))
    assert_is_test(found, stats.ttest_ind(NEW[:25], OLD, equal_var=False))
    assert found["wins"] == pytest.approx(stats.mannwhitneyu(NEW[:25], OLD).statistic / 1000)
    assert "only 3 names match" in found["notes"][0]
    assert_is_test(figures("a.csv", "b.parquet", "--paired"), stats.ttest_rel(NEW[:3], OLD[37:]))


def test_failed_repeated_and_filtered_rows():
    write("a.csv", [np.nan, 1, *OLD, np.nan], [f"a/{n}.png" for n in (0, 1, *range(40), 2)])
    write("b.csv", [*NEW[:30], np.nan])
    found = figures("a.csv", "b.csv")
    assert_is_test(found, stats.ttest_rel(NEW[:30], OLD[:30]))
    assert (found["pairs"], found["a"]["failed"], found["a"]["unpaired"], found["b"]["failed"]) == (30, 0, 10, 1)
    notes = " ".join(found["notes"])
    assert all(each in notes for each in ("3 rows repeat", "b.csv/30.png: empty file", f"(mean {OLD[30:].mean():.2f})"))
    assert_is_test(figures("a.csv", "b.csv", "--unpaired"), stats.ttest_ind(NEW[:30], OLD, equal_var=False))


def test_only_a_significant_drop_fails_a_job():
    a, b = write("a.csv", OLD), write("b.csv", NEW)
    assert "B scores significantly lower." in diff(a, b).stdout
    diff(a, b, "--fail-on-drop", status=1)
    diff(a, b, "--fail-on-drop", "--margin", 0.01, status=1)
    assert "no more than the margin" in diff(a, b, "--fail-on-drop", "--margin", 0.2).stdout
    assert "significantly higher" in diff(b, a, "--fail-on-drop").stdout
    assert "No significant difference" in diff(a, b, "--fail-on-drop", "--unpaired").stdout
    same = figures(a, a, "--fail-on-drop")
    assert (same["difference"], same["interval"], same["p_value"], same["ties"]) == (0, [0, 0], 1, 1)
    broken = write("broken.csv", [*OLD[:25], *[np.nan] * 15])
    assert "more of B's pictures could not be scored" in diff(a, broken, "--fail-on-drop", status=1).stdout


def test_too_few_pictures_prove_nothing():
    one = [write("a.csv", [3.0]), write("b.csv", [2.0])]
    assert (figures(*one)["difference"], figures(*one)["p_value"]) == (-1, None)
    assert "at least 2" in diff(*one, "--fail-on-drop", status=2).stderr
    assert figures(write("a.csv", [3.1, 4.3]), write("b.csv", [3.0, 4.2]), "--fail-on-drop")["p_value"] == 0.5


@pytest.mark.parametrize("paired", [True, False])
def test_false_alarms_are_as_rare_as_promised(paired):
    generator = np.random.default_rng(0)

    def skewed_set():
        scores = 1 + 4 * generator.beta(5, 1.5, 20)
        return gather("set", ({"path": str(n), "score": score} for n, score in enumerate(scores)))

    alarms = [compare_sets(skewed_set(), skewed_set(), paired=paired).figures["significant_drop"] for _ in range(800)]
    assert np.mean(alarms) == pytest.approx(0.025, abs=0.015)


def test_distortions_that_became_more_common():
    a = write("a.csv", OLD, distortion=["blur"] * 4 + ["noise"] * 6 + ["none"] * 30)
    b = write("b.csv", NEW, distortion=["none"] + ["blur"] * 17 + ["noise"] * 2 + ["none"] * 20)
    # Blur is gained 14 times and lost once, and it is the likelier change of two distortions.
    mcnemar, fisher = (1 + 15) / 2**14, stats.fisher_exact([[4, 36], [17, 23]]).pvalue
    for flag, p_value in (("--paired", mcnemar), ("--unpaired", fisher)):
        expected = {"distortion": "blur", "a": 0.1, "b": 0.425, "p_value": pytest.approx(2 * p_value)}
        assert figures(a, b, flag)["distortions"] == [expected]
    assert "blur: from 10.0% to 42.5%, p = 0.002" in diff(a, b).stdout


def test_the_parts_of_a_job_are_one_set(tmp_path):
    (tmp_path / "parts").mkdir()
    for part, name in enumerate(["parts/1.csv", "parts/2.jsonl", "parts/3.parquet"]):
        write(name, NEW[part::3], [f"b/{n}.png" for n in range(part, 40, 3)], part=f"{part + 1}/3")
    a = write("a.csv", OLD)
    for parts in ("parts/*", "parts/{1.csv,2.jsonl,3.parquet}", "parts"):
        assert_is_test(figures(a, parts), stats.ttest_rel(NEW, OLD))
    assert "no rows of part 3/3" in diff(a, "parts/[12].*").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv", "other.csv"], "different models or settings (m@1 and other@2)"),
        (["a.csv", "mixed.csv"], "different models"),
        (["a.csv", "gone.csv"], "gone.csv: no such file"),
        (["a.csv", "empty"], "empty: no images found"),
        (["a.csv", "failed.csv"], "no picture has a score (failed.csv/0.png: empty file)"),
        (["a.csv", "photos"], "give the model that scored it as --model"),
        (["a.csv", "a.csv", "a.csv"], "put a pattern in quotes"),
        (["a.csv", "a.csv", "--report", "a.csv"], "ends in .html"),
    ],
)
def test_a_wrong_call_is_one_line(tmp_path, arguments, message):
    write("a.csv", OLD)
    write("other.csv", NEW, model="other@2")
    write("mixed.csv", NEW, model=["m@1"] * 39 + ["other@2"])
    write("failed.csv", [np.nan])
    write_photos(tmp_path / "photos", 1)
    (tmp_path / "empty").mkdir()
    result = diff(*arguments, status=2)
    (line,) = result.stderr.splitlines()
    assert message in line
    assert result.stdout == ""


def test_folders_shards_and_their_score_files_agree(tiny_checkpoints, tmp_path):
    model = ["--model", tiny_checkpoints["liqe"], "--batch-size", 1]
    with tarfile.open("b.tar", "w") as shard:
        for path in write_photos(tmp_path / "a", 6):
            with Image.open(path) as image:
                image.filter(ImageFilter.GaussianBlur(2)).save("blurred.jpg")
            shard.add("blurred.jpg", path[-7:].replace("png", "jpg"))
    old, new = (
        [row["score"] for row in rows_in(run("score", x, *model, "--format=jsonl").stdout)] for x in ("a", "b.tar")
    )
    run("score", "a", *model, "-o", "a.csv")
    for part in (1, 2):
        run("score", "a", *model, "--part", f"{part}/2", "-o", f"part-{part}.parquet")
    for first in ("a", "a.csv", "part-*.parquet"):
        assert_is_test(figures(first, "b.tar", *model), stats.ttest_rel(new, old))
    assert "different models" in diff("a.csv", "b.tar", "--model", tiny_checkpoints["liqa"], status=2).stderr


@pytest.mark.parametrize(("scores", "shown"), [([4.0, 3.0, 2.0], 200), ([4.0, 3.0, np.nan], 120)])
def test_the_report_shows_the_kept_one_of_members_that_share_a_name(tmp_path, scores, shown):
    with tarfile.open("b.tar", "w") as shard:
        for grey in (40, 120, 200):
            Image.new("L", (32, 32), grey).save("x.png")
            shard.add("x.png")
    diff(write("a.csv", [5.0], ["gone/x.png"]), write("b.csv", scores, ["b.tar::x.png"] * 3), "--report", "r.html")
    [picture] = re.findall(r'data:image/jpeg;base64,([^"]+)', (tmp_path / "r.html").read_text())
    assert Image.open(io.BytesIO(base64.b64decode(picture))).getpixel((0, 0)) == (shown,) * 3


def test_the_report_in_a_browser(tmp_path):
    names = [name for name in ODD_NAMES if "udce9" not in ascii(name)]
    for side in "ab":
        (tmp_path / "job" / side).mkdir(parents=True)
        for seed, name in enumerate(names[1:]):
            photo(*((700, 300) if seed == 0 else (60, 40)), seed).save(tmp_path / "job" / side / name)
    with Image.open(tmp_path / "job/b" / names[1]) as image:
        image.paste("black", (600, 0, 700, 100))
        image.save(tmp_path / "job/b" / names[1])
    changes = np.array([-0.9, -0.8, -0.1, *[0] * (len(names) - 4), 0.3])
    a = write("job/a.jsonl", np.full(len(names), 3.0), [f"a/{name}" for name in names], distortion="none")
    b = write("job/b.jsonl", 3 + changes, [f"b/{name}" for name in names], distortion="<i>blur")
    diff(a, b, "--report", "paired.html")
    diff(a, b, "--report", "unpaired.html", "--unpaired")
    with chromium() as browser:
        page, faults = browser.new_page(viewport={"width": 360, "height": 740}), []
        page.on("console", lambda message: faults.append(message.text))
        page.goto((tmp_path / "paired.html").as_uri())
        assert page.locator("h3").all_text_contents() == ["-0.90", "-0.80", "-0.10", "+0.30"]
        assert [page.locator(each).count() for each in (".absent", ".reduced img", ".detail img")] == [2, 6, 2]
        assert page.get_by_title("256×256 pixels, 444 from the left and 0 from the top").count() == 2
        assert page.locator("#distortions .kind").all_text_contents() == ["<i>blur"]
        assert page.get_by_role("img", name=f"3.00 to 3.25: {len(names)} of A, {len(names) - 4} of B").count() == 1
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.goto((tmp_path / "unpaired.html").as_uri())
        assert page.locator("#lowest-b b").all_text_contents()[:3] == ["2.10", "2.20", "2.90"]
        assert faults == []
