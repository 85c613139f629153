"""The app in headless Chromium, started as its Space starts it."""

import os
import re
import shutil
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

import hf_ciqa
from hf_ciqa.app import page as app_page
from hf_ciqa.cli.main import app
from tests.support.models import photo

PATIENCE_MS = 120_000
BROWSER_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def browser_page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS).new_page()
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        yield page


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
        "lwf_kg": lambda row: f"Gate weightsfirst{row['gate_weights']['first']:.0%}",
        "liqa": lambda row: r"of 5 · \w+$",
        "liqe": lambda row: f"Scene{row['scene'].replace('_', ' ')}.*Distortion{row['distortion']}",
        "liqe_dino": lambda row: f"Fine detail cost {row['detail_cost']:.2f}.* {row['worst_tile'][0]} from the left",
    }
    for method, detail in details.items():
        rows = hf_ciqa.pipeline(tiny_checkpoints[method])([paths[0], paths[2]])
        page.get_by_role("radio", name=method, exact=True).check()
        expect(panels.first).to_contain_text(re.compile(detail(rows[0])))
        expect(page.locator(".ciqa-score")).to_have_text([f"{row['score']:.2f}" for row in rows])
    assert page.locator(".ciqa-panel img").first.evaluate("image => image.naturalWidth") == 320
    left, top, right, bottom = rows[0]["worst_tile"]
    shown = page.locator(".ciqa-tile img").first.evaluate("image => [image.naturalWidth, image.width, image.height]")
    assert shown == [right - left, right - left, bottom - top]
    assert elsewhere == []


def test_names_are_text_and_a_flood_is_cut_short(tiny_checkpoints, tmp_path, monkeypatch):
    photo().save(path := tmp_path / "<i>&.png")
    monkeypatch.setattr(app_page, "MOST_PICTURES", 2)
    html = app_page.rate(hf_ciqa.pipeline(tiny_checkpoints["liqa"]), [str(path)] * 3)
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
