"""The app in headless Chromium, started as its Space starts it."""

import os
import re
import shutil
import socket
import subprocess
import sys
from unittest import mock
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

import hf_ciqa
from hf_ciqa.app import page as app_page
from hf_ciqa.cli.main import app
from hf_ciqa.scoring.html.pictures import map_thumbnail
from hf_ciqa.zoo.checkpoints import OFFLINE_NAMES
from tests.support.app import free_port, running_app
from tests.support.browser import chromium
from tests.support.models import photo

PATIENCE_MS = 120_000
PHONE = {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser
    expect.set_options(timeout=None)


@pytest.fixture
def browser_page(browser):
    with browser.new_page() as page:
        page.set_default_timeout(PATIENCE_MS)
        yield page


def choose(page, *models):
    """Add these models to those that are chosen."""
    for model in models:
        page.get_by_label(re.compile("^Models")).click()
        page.get_by_role("option", name=model, exact=True).click()
        page.get_by_label(re.compile("^Models")).blur()


@pytest.fixture
def space(tiny_checkpoints, tmp_path):
    """The address of a staged Space, running from its own copy of the package."""
    sources = [shutil.copytree(folder, tmp_path / method) for method, folder in tiny_checkpoints.items()]
    hf_ciqa.upload(sources, namespace="tester", stage=tmp_path / "stage", space=True)
    settings = {"GRADIO_SERVER_NAME": "127.0.0.1", "GRADIO_SERVER_PORT": str(free_port()), "HF_HUB_OFFLINE": "1"}
    environment = os.environ | settings | {"GRADIO_TEMP_DIR": str(tmp_path / "uploads")}
    command, folder = [sys.executable, "-u", "app.py"], tmp_path / "stage/hf-ciqa"
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield next(found[0] for line in server.stdout if (found := re.search(r"http://127.0.0.1:\d+", line)))
        finally:
            server.kill()


@pytest.mark.slow
def test_a_visitor_drops_in_pictures_and_chooses_models(browser_page, space, tiny_checkpoints, tmp_path):
    page, paths = browser_page, [tmp_path / name for name in ("a.jpg", "broken.jpg", "b.png")]
    photo(320, 240, 0).save(paths[0])
    paths[1].write_text("not a picture")
    photo(240, 320, 1).save(paths[2])
    elsewhere = []

    def stay_local(route):
        elsewhere.append(route.request.url)
        route.abort()

    page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", stay_local)
    page.goto(space)
    page.locator("input[type=file]").set_input_files(paths)
    panels = page.locator(".ciqa-panel")
    expect(panels).to_have_count(3)
    expect(panels.nth(1)).to_contain_text("broken.jpg: ")
    details = {
        "sfuda": lambda row: rf"domain: {row['domain']}\)1 bad{row['distribution'][0]:.0%}",
        "lwf_kg": lambda row: f"learnedfirst{row['gate_weights']['first']:.0%}",
        "liqa": lambda row: r"liqa[\d.]+ of 5 · \w+",
        "liqe": lambda row: f"Scene{row['scene'].replace('_', ' ')}.*Distortion{row['distortion']}",
        "liqe_dino": lambda row: f"Fine detail cost {row['detail_cost']:.2f}.* {row['worst_tile'][0]} from the left",
    }
    for method, detail in details.items():
        rows = hf_ciqa.pipeline(tiny_checkpoints[method])([paths[0], paths[2]])
        page.locator(".remove-all").click()
        choose(page, method)
        expect(panels.first).to_contain_text(re.compile(detail(rows[0])))
        expect(page.locator(".ciqa-score")).to_have_text([f"{row['score']:.2f}" for row in rows])
    assert page.locator(".ciqa-panel img").first.evaluate("image => image.naturalWidth") == 320
    left, top, right, bottom = rows[0]["worst_tile"]
    shown = page.locator(".ciqa-tile img").first.evaluate("image => [image.naturalWidth, image.width, image.height]")
    assert shown == [right - left, right - left, bottom - top]
    assert elsewhere == []


@pytest.fixture
def scorers(tiny_checkpoints):
    return {name: hf_ciqa.pipeline(tiny_checkpoints[name]) for name in ("liqe_dino", "sfuda")}


def test_models_stand_side_by_side_and_a_phone_shows_their_scores_at_once(browser_page, scorers, tmp_path):
    page, paths = browser_page, [tmp_path / f"{number}.png" for number in range(8)]
    for seed, path in enumerate(paths):
        photo(96, 64, seed).save(path)
    expected = [f"{each(paths[0])['score']:.2f}" for each in scorers.values()]
    with running_app(scorers | dict.fromkeys(OFFLINE_NAMES), tmp_path) as address:
        page.goto(address)
        page.locator("input[type=file]").set_input_files(paths)
        choose(page, "sfuda")
        first = page.locator(".ciqa-panel").first
        expect(first.locator(".ciqa-score")).to_have_text(expected)
        assert first.locator(".ciqa-model-name").all_text_contents() == list(scorers)
        left, right = (each.bounding_box() for each in first.locator(".ciqa-model").all())
        assert left["y"] == right["y"] and left["x"] + left["width"] <= right["x"]

        with_map, without = first.locator(".ciqa-model").all()
        overlay, picture = with_map.locator(".ciqa-map"), with_map.get_by_alt_text("0.png")
        quality_map = scorers["liqe_dino"](paths[0], quality_map=True)["quality_map"]
        assert overlay.get_attribute("src") == map_thumbnail(photo(96, 64, 0), quality_map, 96)
        assert overlay.bounding_box() == picture.bounding_box()
        expect(with_map).to_contain_text("an out-of-focus background is low on it too")
        expect(without).to_contain_text("This model gives no quality map.")
        with_map.get_by_label("Quality map").uncheck()
        expect(overlay).to_be_hidden()

        page.set_viewport_size(PHONE)
        page.evaluate("scrollTo(0, 0)")
        expect(first.locator(".ciqa-overview b")).to_have_text(expected)
        for score in (first.locator(".ciqa-score").first, *first.locator(".ciqa-overview b").all()):
            expect(score).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_no_score_stays_under_a_model_that_failed_or_did_not_answer(browser_page, scorers, tmp_path):
    page, broken = browser_page, mock.Mock(side_effect=RuntimeError("CUDA out of memory"))
    photo().save(tmp_path / "a.png")
    with running_app(scorers | {"broken": broken}, tmp_path) as address:
        page.goto(address)
        page.locator("input[type=file]").set_input_files(tmp_path / "a.png")
        choose(page, "broken")
        expect(page.locator(".ciqa-verdict")).to_have_text([re.compile(r"^liqe_dino\d"), re.compile("^broken.*failed")])
        with mock.patch.object(app_page, "load_image", side_effect=OSError):
            page.locator(".token-remove").first.click()
            expect(page.locator(".ciqa-panel")).to_contain_text("the request failed")
        choose(page, "liqe_dino")
        expect(page.locator(".ciqa-score")).to_have_count(1)
    choose(page, "sfuda")
    expect(page.locator(".ciqa-score")).to_have_count(0)


def test_names_are_text_and_a_flood_is_cut_short(tiny_checkpoints, tmp_path, monkeypatch):
    photo().save(path := tmp_path / "<i>&.png")
    monkeypatch.setattr(app_page, "MOST_PICTURES", 2)
    html = app_page.rate({"<i>": hf_ciqa.pipeline(tiny_checkpoints["liqa"])}, [str(path)] * 3)
    assert "&lt;i&gt;&amp;.png" in html and "<i>" not in html
    assert html.count("ciqa-score") == 2 and "3 pictures: only the first 2" in html


def test_the_command_serves_on_loopback_and_shares_nothing(tiny_checkpoints, monkeypatch):
    launches = []
    monkeypatch.setattr("gradio.Blocks.launch", lambda _, **settings: launches.append(settings))
    assert CliRunner().invoke(app, ["app", "--model", str(tiny_checkpoints["liqa"])]).exit_code == 0
    assert [(each["server_name"], each["share"]) for each in launches] == [("127.0.0.1", False)]


def test_a_taken_port_and_a_missing_extra_are_one_line(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = CliRunner().invoke(app, ["app", "--port", str(taken.getsockname()[1])])
    assert result.exit_code == 2 and "cannot listen there" in result.stderr
    monkeypatch.setitem(sys.modules, "gradio", None)
    result = CliRunner().invoke(app, ["app"])
    assert result.exit_code == 2 and "needs Gradio" in result.stderr
