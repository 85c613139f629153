"""The report and the gMAD page, in a real browser."""

import base64
import io
import os
import tarfile
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import ExifTags, Image
from playwright.sync_api import expect

import hf_ciqa
from hf_ciqa.scoring.html import row_pictures
from hf_ciqa.scoring.html.pictures import full_size_tile
from hf_ciqa.scoring.html.report import Report
from tests.support.browser import chromium
from tests.support.models import photo
from tests.support.scoring import ODD_NAMES, rows_in, run, write_photos

PHONE = {"width": 360, "height": 740}
SCORES, FILES = "tbody td:first-child", "tbody td.file"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def opened(browser, path):
    """On a phone; the page must ask for nothing else, raise nothing, show every picture and fit the screen."""
    page, faults = browser.new_page(viewport=PHONE), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(("data:", path.as_uri())) or faults.append(request.url))
    page.goto(path.as_uri())
    yield page
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert faults == []
    page.close()


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_a_real_job(browser, tiny_checkpoints, tmp_path):
    folder, report = tmp_path / "photos", tmp_path / "report.html"
    write_photos(folder, 20)
    for seed, name in enumerate([*ODD_NAMES, "long" * 60 + ".png"]):
        photo(seed=seed).save(folder / name)
    (folder / "<b>empty.jpg").touch()
    closing = "</script><img src=x onerror=alert(1)>.jpg"
    result = run("score", folder, closing, "--model", tiny_checkpoints["liqe"], "--format=jsonl", "--report", report)
    scores = sorted(row["score"] for row in rows_in(result.stdout) if row["score"])
    with opened(browser, report) as page:
        assert texts(page, "#scored, #failed") == ["34", "2"]
        assert texts(page, "#worst b") == [f"{score:.2f}" for score in scores[:12]]
        assert texts(page, "#best b") == [f"{score:.2f}" for score in scores[::-1][:12]]
        assert [page.locator(f"{place} img").count() for place in (".gallery", "tbody")] == [24, 34]
        for counts in (".histogram i", "#by-scene .number", "#by-distortion .number"):
            assert sum(map(int, texts(page, counts))) == 34
        assert texts(page, "#failures li")[0] == f"{folder}/<b>empty.jpg: empty file"
        for name in (closing, "<i>tag<!--<script>.png", "写真 é 🙂.png", "\\x1b[31mred.png"):
            assert sum(name in text for text in texts(page, FILES)) == 1


def pixels_at(source):
    return Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2]))).tobytes()


@pytest.mark.parametrize("output", ["out.csv", "out.jsonl"])
def test_a_resumed_job_shows_the_worst_tile_pixel_for_pixel(output, browser, tiny_checkpoints, tmp_path):
    upright, exif, path = photo(1500, 2000), Image.Exif(), tmp_path / "turned.tif"
    exif[ExifTags.Base.Orientation] = 6
    upright.transpose(Image.Transpose.ROTATE_90).save(path, exif=exif)
    photo(1, 1).save(tmp_path / "dot.png")
    row = hf_ciqa.pipeline(tiny_checkpoints["liqe_dino"])(path)
    call = ["score", "--model", tiny_checkpoints["liqe_dino"], "--output", tmp_path / output, "--resume", path]
    run(*call)
    assert "1 done earlier" in run(*call, tmp_path / "dot.png", "absent", "--report", tmp_path / "report.html").stderr
    with opened(browser, tmp_path / "report.html") as page:
        figure = page.locator("#tiles figure", has_text="turned.tif")
        tile, expected = figure.locator(".tile img"), upright.crop(row["worst_tile"])
        assert pixels_at(tile.get_attribute("src")) == expected.tobytes()
        assert (tile.bounding_box()["width"], tile.bounding_box()["height"]) == expected.size
        assert expected.width > PHONE["width"]
        whole, box = (figure.locator(each).bounding_box() for each in (".whole img", ".whole i"))
        place = [(box[axis] - whole[axis]) * 1500 / whole["width"] for axis in "xy"]
        assert place == pytest.approx(row["worst_tile"][:2], abs=5)
        assert sorted(texts(page, "#maps .name")) == ["dot.png", "turned.tif"]
        assert figure.locator(".cost").inner_text() == f"{row['detail_cost']:.2f}"
        assert (
            page.locator("tr", has_text="turned.tif").locator("td").nth(4).inner_text() == f"{row['detail_cost']:.2f}"
        )


def test_tiles_are_bounded_in_number_and_size(browser, tmp_path):
    report = Report(["detail_cost"])
    for index, path in enumerate(write_photos(tmp_path, 20)):
        width, height = Image.open(path).size
        detail = {"detail_cost": index * 7 % 20 / 10, "worst_tile": [0, 0, 8, 8]}
        report.add({"path": path, "score": 2.0, "width": width, "height": height, "error": None, **detail})
    report.write(tmp_path / "report.html", model="m", stamp="m@0", max_pixels=10**6)
    with opened(browser, tmp_path / "report.html") as page:
        assert texts(page, "#tiles .cost") == [f"{tenths / 10:.2f}" for tenths in range(19, 7, -1)]
    large = photo(1000, 800)
    assert pixels_at(full_size_tile(large, [100, 0, 812, 712]).source) == large.crop((200, 100, 712, 612)).tobytes()


def test_ten_thousand_rows_are_sorted_and_filtered_a_page_at_a_time(browser, tmp_path):
    report = Report(["scene"])
    for index in range(10_000):
        row = {"score": round(1 + index / 2500, 4), "scene": "night" if index % 10 == 0 else "plant", "error": None}
        report.add({"path": f"img{index}.jpg", "width": 640, "height": 480, **row})
    report.add({"path": "bad.jpg", "score": None, "width": None, "height": None, "error": "empty file"})
    report.write(tmp_path / "report.html", model="liqe-r18", stamp="liqe-r18@0", max_pixels=1)
    with opened(browser, tmp_path / "report.html") as page:
        assert "not the authors' model" in page.inner_text("main > p")
        assert texts(page, ".histogram i") == ["625"] * 16
        assert texts(page, FILES) == [f"img{index}.jpg" for index in range(100)]
        page.click("th:has-text('Score')")
        page.click("#more")
        assert texts(page, FILES) == [f"img{9999 - index}.jpg" for index in range(200)]
        page.click(".histogram button >> nth=4")
        assert page.inner_text("#shown") == "625 of 10,001 images match. The first 100 are shown."
        page.click("#by-scene button:has-text('night')")
        assert page.inner_text("#shown") == "1,000 of 10,001 images match. The first 100 are shown."
        page.fill("[name=text]", "IMG99")
        page.fill("[name=high]", "2")
        assert texts(page, FILES) == ["img990.jpg"]
        page.click("#clear")
        page.select_option("[name=state]", "failed")
        assert texts(page, FILES) == ["bad.jpgempty file"]


def report_of(scores, tmp_path):
    """A page about images that are not there, with these names and scores."""
    report = Report([])
    for name, score in scores.items():
        report.add({"path": name, "score": score, "width": 8, "height": 8, "error": None})
    report.write(tmp_path / "report.html", model="m", stamp="m@0", max_pixels=1)
    return tmp_path / "report.html"


def test_the_filter_goes_by_the_score_as_it_is_shown(browser, tmp_path):
    scores = {"a": 2.125, "b": 2.2949, "c": 2.2951, "d": 2.3049, "e": 2.3051}
    with opened(browser, report_of(scores, tmp_path)) as page:
        assert texts(page, SCORES) == ["2.12", "2.29", "2.30", "2.30", "2.31"]
        assert texts(page, "#worst b")[0] == "2.12"
        for low, high, names in [("", "2.30", "abcd"), ("2.3", "", "cde"), ("2.3", "2.30", "cd"), ("", "2.301", "abc")]:
            page.fill("[name=low]", low)
            page.fill("[name=high]", high)
            assert texts(page, FILES) == list(names)
        assert page.inner_text("#shown") == "3 of 5 images match."


def test_back_and_reload_bring_back_the_filter_with_its_table(browser, tmp_path):
    with opened(browser, report_of({"a": 1.0, "b": 2.0, "c": 3.0}, tmp_path)) as page:
        page.fill("[name=high]", "2")
        page.click("th:has-text('Score')")
        page.goto("about:blank")
        for come_back in (page.go_back, page.reload):
            come_back()
            expect(page.locator("[name=high]")).to_have_value("2")
            assert texts(page, FILES) == ["b", "a"]


def test_the_filter_hands_over_the_true_names_of_all_its_rows(browser, tmp_path):
    usual = [f"photos/{index}.jpg" for index in range(150)]
    scores = {name: 1 + index / 1000 for index, name in enumerate([*usual, *ODD_NAMES])} | {"good.jpg": 4.0}
    listed = [name for name in (*usual, *ODD_NAMES) if "\n" not in name]
    with opened(browser, report_of(scores, tmp_path)) as page:
        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.fill("[name=high]", "3")
        with page.expect_download() as download:
            page.click("#download")
        assert download.value.path().read_bytes() == os.fsencode("\n".join(listed) + "\n")
        assert page.inner_text("#handed").startswith("Saved 162 paths. Left out 1 ")
        page.click("#copy")
        expect(page.locator("#handed")).to_contain_text("Copied 161 paths. Left out 2 ")
        copied = page.evaluate("navigator.clipboard.readText()")
        assert copied.split("\n") == [*(name for name in listed if "\udce9" not in name), ""]


def colour_of(image):
    """Which of red, green and blue is strongest."""
    content = base64.b64decode(image.get_attribute("src").partition(",")[2])
    return int(np.asarray(Image.open(io.BytesIO(content))).mean((0, 1)).argmax())


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("kind", ["tar", "zip"])
def test_members_with_the_same_name_show_their_own_pictures(browser, tmp_path, kind):
    shard, report = tmp_path / f"shard.{kind}", Report([])
    with tarfile.open(shard, "w") if kind == "tar" else zipfile.ZipFile(shard, "w") as archive:
        for colour in ("red", "lime", "blue"):
            Image.new("RGB", (8, 8), colour).save(tmp_path / "a.png")
            (archive.add if kind == "tar" else archive.write)(tmp_path / "a.png", "a.png")
    for score in (3.0, 1.0, 1.0) * 2:  # The shard was named twice.
        report.add({"path": f"{shard}::a.png", "score": score, "width": 8, "height": 8, "error": None})
    report.write(tmp_path / "report.html", model="m", stamp="m@0", max_pixels=64)
    with opened(browser, tmp_path / "report.html") as page:
        assert list(map(colour_of, page.locator("#worst img").all())) == [1, 2, 1]
        assert list(map(colour_of, page.locator("tbody img").all())) == [1, 2, 1, 2, 0, 0]


def test_a_large_job_has_pictures_for_rows_along_its_whole_range(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(row_pictures, "MOST_PICTURES", 10)
    report, paths = Report([]), write_photos(tmp_path / "photos", 60)
    for index, path in enumerate(paths):
        report.add({"path": path, "score": 1 + index / 20, "width": 8, "height": 8, "error": None})
    report.write(tmp_path / "report.html", model="m", stamp="m@0", max_pixels=10**6)
    with opened(browser, tmp_path / "report.html") as page:
        assert "10 of the 60 scored images have a picture" in page.inner_text("#coverage")
        page.check("[name=pictured]")
        assert texts(page, FILES) == [paths[index] for index in (0, 1, 9, 17, 25, 34, 42, 50, 58, 59)]
        assert page.inner_text("#shown") == "60 images. The 10 with a picture are shown."


def test_the_table_of_a_huge_job_is_a_sample_and_says_so(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("hf_ciqa.scoring.html.report.MOST_ROWS", 4)
    with opened(browser, report_of({str(index): 5 - index / 4 for index in range(12)}, tmp_path)) as page:
        assert (texts(page, FILES), page.inner_text("#scored")) == (["11", "8", "5", "2"], "12")
        assert "only a sample: 4 of the 12 images" in page.inner_text("#coverage")


def test_only_the_worst_and_best_get_a_map_and_it_is_made_from_the_whole_picture(browser, tmp_path):
    report, asked = Report([]), []
    for index in range(30):
        Image.new("RGB", (1600, 800), "grey").save(path := tmp_path / f"{index}.jpg")
        report.add({"path": str(path), "score": 1 + index / 10, "width": 1600, "height": 800, "error": None})

    def low_on_the_left(image):
        asked.append(image.size)
        return [[1.0, 5.0]]

    settings = {"model": "m", "stamp": "m@0", "max_pixels": 10**7}
    report.write(tmp_path / "report.html", map_of=low_on_the_left, **settings)
    report.write(tmp_path / "none.html", map_of=lambda image: None, **settings)
    assert asked == [(1600, 800)] * 24 and "quality map" not in (tmp_path / "none.html").read_text("utf-8")
    with opened(browser, tmp_path / "report.html") as page:
        assert texts(page, "#maps .name") == [f"{index}.jpg" for index in (*range(12), *range(18, 30))]
        assert "an out-of-focus background is low on it too" in page.inner_text("main")
        pixels = np.frombuffer(pixels_at(page.get_attribute("#maps img", "src")), np.uint8).reshape(180, 360, 3)
        assert (pixels[90, 0].argmax(), pixels[90, -1].argmax()) == (0, 2)  # red, and blue


def test_few_shards_are_read_again_for_the_rows_pictures(monkeypatch):
    monkeypatch.setattr(row_pictures, "MOST_PICTURES", 10)
    monkeypatch.setattr(row_pictures, "MOST_MEMBERS_READ", 30)
    paths = [f"{index % 50}.tar::{index}.jpg" for index in range(500)]
    chosen = [paths[place] for place in row_pictures.places_with_pictures(paths)]
    assert (len(chosen), len({path.partition("::")[0] for path in chosen})) == (10, 3)


def test_a_job_in_which_everything_failed(browser, tiny_checkpoints, tmp_path):
    run("score", "absent.jpg", "--model", tiny_checkpoints["liqa"], "--report", tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        assert texts(page, "#scored, #failed") == ["0", "1"]
        assert texts(page, SCORES) == ["–"]


def test_gmad_shows_its_pairs_side_by_side(browser, tiny_checkpoints, tmp_path):
    write_photos(tmp_path / "photos", 40)
    models = [tiny_checkpoints["liqe"], tiny_checkpoints["lwf_kg"]]
    scores = {
        model.name: {
            row["path"]: row["score"]
            for row in rows_in(run("score", tmp_path / "photos", "--model", model, "--format=jsonl").stdout)
        }
        for model in models
    }
    options = ["--output", tmp_path / "gmad.html", "--tolerance", 0.005, "--format=jsonl"]
    result = run("gmad", tmp_path / "photos", "--model", models[0], "--against", models[1], *options)
    pairs = rows_in(result.stdout)
    assert result.exit_code == 0 and pairs
    for pair in pairs:
        worse, better = pair["worse"]["path"], pair["better"]["path"]
        defender, attacker = scores[pair["defender"]], scores[pair["attacker"]]
        assert abs(defender[worse] - defender[better]) <= 0.00501 < attacker[better] - attacker[worse]
    with opened(browser, tmp_path / "gmad.html") as page:
        assert texts(page, "figcaption div") == [pair[side]["path"] for pair in pairs for side in ("worse", "better")]
        left, right = (page.locator("img").nth(index).bounding_box() for index in (0, 1))
        assert left["y"] == right["y"] and left["x"] + left["width"] <= right["x"]
