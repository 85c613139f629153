"""The page in a real browser, from the first key to the taught model."""

import csv
import json
import re
import shlex
import signal
from contextlib import contextmanager
from unittest import mock

import pytest
from playwright.sync_api import expect

from hf_ciqa.metrics import srcc
from hf_ciqa.rating.server import serving
from tests.support.browser import chromium
from tests.support.models import photo
from tests.support.rating import opinion, rate_process, session_in, table_rows, write_lit_photos
from tests.support.scoring import run

PATIENCE = 300_000  # milliseconds, for a busy machine to import torch
PICTURE = "#stage img"


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE)
    with chromium() as browser:
        yield browser
    expect.set_options(timeout=None)


@contextmanager
def opened(browser, address, **options):
    """The page must raise nothing, and ask for nothing but its own."""
    page, faults = browser.new_page(**options), []
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(address) or faults.append(request.url))
    page.goto(address)
    yield page
    assert faults == []
    page.close()


def shown(page):
    return page.locator(PICTURE).get_attribute("alt")


def press(page, key):
    """Once the picture has been on the page for long enough to be answered."""
    page.wait_for_selector("#skip:enabled:not([aria-disabled=true])")
    page.keyboard.press(key)


def rate(page, count):
    given = []
    for _ in range(count):
        name = shown(page)
        press(page, str(opinion(name)))
        given.append((name, opinion(name)))
    return given


@pytest.mark.slow
def test_from_the_first_key_to_the_taught_model(browser, tiny_checkpoints, tmp_path, output):
    folder = write_lit_photos(tmp_path / "my photos", 60)
    arguments = (folder, "--output", output, "--model", tiny_checkpoints["lwf_kg_dino"], "--device", "cpu")
    with rate_process(*arguments) as (process, address), opened(browser, address) as page:
        given, skipped = rate(page, 10), shown(page)
        press(page, "s")
        expect(page.locator("#counts")).to_contain_text("1 skipped")
        expect(page.locator("#rated")).to_have_text("10")
        process.kill()
        expect(page.locator("#notice")).to_contain_text("has stopped")
        expect(page.locator("#skip")).to_be_disabled()
    assert sorted(table_rows(output)) == sorted(given)

    with rate_process(*arguments) as (process, address), opened(browser, address) as page:
        expect(page.locator("#agreement-note")).to_contain_text("Rate 10 more")
        expect(page.locator("#finish")).to_be_disabled()
        given += rate(page, 20)
        assert len({skipped, *dict(given)}) == 31
        expect(page.locator("#agreement-note")).to_have_text("Measured on 30 ratings.")
        figures = [float(each.replace("−", "-")) for each in page.locator(".figure b").all_text_contents()]
        page.keyboard.press("t")
        expect(page.locator("#outcome-title")).to_have_text("Your model is ready")
        command = page.locator("#command").text_content()
        assert not re.search(r"\b(gate|heads?|SRCC|replayed|cross-validated)\b", page.inner_text("body"), re.I)
        page.keyboard.press("1")  # The dialog hides the picture.
        page.click("#quit")
        expect(page.locator("#notice")).to_contain_text("Done.")
        printed, errors = process.communicate()
    assert (process.returncode, printed.splitlines()[-1], len(errors.splitlines())) == (0, command, 2)
    assert sorted(table_rows(output)) == sorted(given)
    results = json.loads((output / "model/results.json").read_text())
    assert figures == pytest.approx([results[key]["ratings"]["srcc"] for key in ("before", "final")], abs=0.0051)

    assert run(*shlex.split(command)[1:]).exit_code == 0
    with (output / "scores.csv").open() as file:
        rest = [row for row in csv.DictReader(file) if row["path"].rpartition("/")[2] not in dict(given)]
    assert len(rest) == 30
    assert srcc([float(row["score"]) for row in rest], [opinion(row["path"]) for row in rest]) > max(0.7, figures[0])
    judged = run("evaluate", "--data", output / "ratings.csv", "--model", output / "model")
    assert (judged.exit_code, "may be inflated" in judged.stderr) == (0, True)


def test_ctrl_c_stops_it_quietly(browser, tiny_checkpoints, folder, output):
    with rate_process(folder, "--output", output, "--model", tiny_checkpoints["lwf_kg"]) as (process, address):
        with opened(browser, address) as page:
            given = rate(page, 1)
            expect(page.locator("#rated")).to_have_text("1")
        process.send_signal(signal.SIGINT)
        last_line = process.communicate(timeout=120)[1].splitlines()[-1]
    assert (process.returncode, table_rows(output)) == (0, given)
    assert last_line == f"Ratings in {output / 'ratings.csv'}: 1. Run the same command to continue."


def test_undo_skip_and_answers_that_fail(browser, folder, output):
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address) as page:
        first = shown(page)
        page.click("text=Excellent")
        second = shown(page)
        expect(page.locator("#last")).to_have_text(f"Saved 5 for {first}")
        press(page, "s")
        for key, name in (("u", second), ("Backspace", first)):
            page.keyboard.press(key)
            expect(page.locator(PICTURE)).to_have_attribute("alt", name)
        expect(page.locator("#undo")).to_be_disabled()
        assert table_rows(output) == []

        with mock.patch("os.fsync", side_effect=OSError(28, "No space left on device")):
            press(page, "2")
            expect(page.locator("#alert")).to_contain_text("No space left on device")
        expect(page.locator(PICTURE)).to_have_attribute("alt", first)

        press(page, "Control+4")
        page.keyboard.down("3")
        assert shown(page) == second
        press(page, "Shift")
        page.keyboard.down("3")  # held
        page.keyboard.up("3")
        expect(page.locator("#alert")).to_be_hidden()
        expect(page.locator("#rated")).to_have_text("1")
        assert (shown(page), table_rows(output)) == (second, [(first, 3)])


def test_the_next_picture_does_not_wait_for_the_server(browser, folder, output):
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address) as page:
        first = shown(page)
        while (
            page.evaluate("performance.getEntriesByType('resource').filter(e => e.initiatorType == 'img').length") < 3
        ):
            page.wait_for_timeout(20)
        with session.lock:  # which holds up every request
            page.keyboard.press("4")
            assert shown(page) != first
        expect(page.locator("#rated")).to_have_text("1")


def test_answers_are_saved_in_their_order_though_the_first_is_held_up(browser, folder, output):
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address) as page:
        held = []
        page.route("**/rate", held.append, times=1)
        first, second = rate(page, 2)
        press(page, "u")
        held[0].continue_()
        expect(page.locator("#undo")).to_be_enabled()
        assert (table_rows(output), shown(page)) == ([first], second[0])


def test_an_answer_that_waits_its_turn_is_sent_when_the_page_is_left(browser, folder, output):
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address) as page:
        page.route("**/rate", lambda route: None, times=1)
        rate(page, 1)
        (second,) = rate(page, 1)
        page.evaluate("dispatchEvent(new Event('pagehide'))")
        expect(page.locator("#rated")).to_have_text("1")
        assert table_rows(output) == [second]


@pytest.mark.parametrize("control", ["[data-rating='4']", "#skip", "4"])
def test_a_double_tap_answers_for_one_picture(browser, folder, output, control):
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address) as page:
        first = shown(page)
        page.clock.install(time=0)
        page.clock.pause_at(60)

        def tap():
            page.keyboard.press(control) if control == "4" else page.dispatch_event(control, "click")

        tap()
        second = shown(page)
        page.clock.run_for(250)
        tap()
        assert shown(page) == second != first
        page.clock.run_for(150)
        tap()
        expect(page.locator("#last")).to_contain_text(second)
        assert [*session.answers.ratings, *session.answers.skips] == [str(folder / first), str(folder / second)]


def test_with_too_few_readable_pictures_the_page_says_how_to_go_on(browser, tmp_path, output):
    folder = write_lit_photos(tmp_path / "photos", 2)
    for number in range(20):
        (folder / f"cut-{number}.png").write_bytes((folder / "0.png").read_bytes()[:200])
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address) as page:
        given = rate(page, 2)
        expect(page.locator("#notice")).to_contain_text("Only 2 of the 22 pictures can be read")
        photo().save(folder / "7.png")
        page.click("#look-again")
        assert shown(page) == "7.png"
        given += rate(page, 1)
        page.click("#leave")
        expect(page.locator("#notice")).to_contain_text("Your ratings are saved")
        assert (session.is_closed, table_rows(output)) == (True, given)


@pytest.mark.parametrize(("size", "density", "percent"), [((48, 48), 1, 300), ((1024, 768), 2, 300)])
def test_a_closer_look_never_shrinks_the_picture(browser, tmp_path, output, size, density, percent):
    (folder := tmp_path / "one").mkdir()
    photo(*size).save(folder / "small.png")
    screen = {"viewport": {"width": 1280, "height": 720}, "device_scale_factor": density}
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address, **screen) as page:
        fitted = page.locator(PICTURE).bounding_box()["width"]
        page.keyboard.press("f")
        assert fitted < page.locator(PICTURE).bounding_box()["width"] == size[0] * percent / 100 / density
        expect(page.locator("#zoom")).to_contain_text("Enlarge")


@pytest.mark.slow
def test_full_size_odd_names_and_the_last_picture(browser, tmp_path, output):
    folder, name = tmp_path / "one", "<img src=x onerror=alert(1)>" + "long" * 40 + ".jpg"
    folder.mkdir()
    photo(3000, 2000).save(folder / name)
    screen = {"viewport": {"width": 360, "height": 740}, "device_scale_factor": 2}
    with session_in(folder, output) as session, serving(session) as address, opened(browser, address, **screen) as page:
        assert (shown(page), page.locator("#name").text_content(), page.locator("img").count()) == (name, name, 1)
        assert page.locator(PICTURE).bounding_box()["width"] == page.evaluate("document.body.scrollWidth") == 360
        page.keyboard.press("f")
        expect(page.locator("#size")).to_have_text("3000 × 2000, shown at 100%")
        assert page.locator(PICTURE).evaluate("image => [image.naturalWidth, image.width]") == [3000, 1500]
        left = page.locator(PICTURE).bounding_box()["x"]
        assert left == pytest.approx((360 - 1500) / 2, abs=10)
        page.keyboard.press("ArrowRight")
        expect(page.locator("#stage")).not_to_have_js_property("scrollLeft", -left)
        page.keyboard.press("Escape")
        expect(page.locator("#size")).to_have_text("3000 × 2000, shown at 24%")

        page.keyboard.press("s")
        expect(page.locator("#notice")).to_contain_text("You have seen every picture.")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.click("#unskip")
        assert shown(page) == name
