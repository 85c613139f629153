"""`hf-ciqa rate` in a real browser: the waits in a folder of 10,000 photos, and the picture docs/rate.jpg.

It needs the extra `test`, and Chromium on PATH.
"""

import argparse
import io
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measuring import conditions, print_table
from PIL import Image, ImageEnhance
from playwright.sync_api import Page, expect, sync_playwright
from sklearn.datasets import load_sample_image
from stand_ins import TIMED_SIZES, timed_photo

from hf_ciqa.zoo.checkpoints import DEFAULT_LEARNER

PICTURE = "#stage img"
FOLDER_SIZE, TIMED_RATINGS, SECONDS_TO_LOOK = 10_000, 20, 2
TIMEOUT = 600_000  # milliseconds
# Timed in the page, from the key to the first frame that has the next picture.
PRESS_AND_TIME = """async key => {
  const stage = document.getElementById("stage"), rated = stage.firstChild, start = performance.now();
  dispatchEvent(new KeyboardEvent("keydown", { key }));
  do await new Promise(requestAnimationFrame); while (!stage.firstChild || stage.firstChild === rated);
  return (performance.now() - start) / 1000;
}"""


@contextmanager
def rating(page: Page, folder: Path, model: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory() as output:
        command = ["-m", "hf_ciqa", "rate", str(folder), "--output", output, "--model", model, "--no-browser"]
        with subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, text=True) as process:
            try:
                page.goto(process.stdout.readline().split()[-1])
                yield
            finally:
                process.kill()


def waits(page: Page, size: tuple[int, int], model: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        photo, folder = timed_photo(size, scratch), Path(scratch, "photos")
        folder.mkdir()
        for number in range(FOLDER_SIZE):
            (folder / f"{number:05}.jpg").hardlink_to(photo)
        start = time.perf_counter()
        with rating(page, folder, model):
            page.wait_for_selector(PICTURE)
            first, later = time.perf_counter() - start, []
            for number in range(TIMED_RATINGS):
                time.sleep(SECONDS_TO_LOOK)
                later.append(page.evaluate(PRESS_AND_TIME, str(1 + number % 5)))
    return ["{}×{}".format(*size), *(f"{each:.2f}" for each in (first, statistics.median(later), max(later)))]


def draw_picture(page: Page, model: str) -> None:
    """Crops of scikit-learn's two photos, with ratings computed from how far their colours were drained."""
    rng, ratings = np.random.default_rng(0), {}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(120):
            source, saturation = ("flower", "china")[number % 2], rng.uniform(0.1, 1.1)
            name, (left, top) = f"{source}-{number:03}.jpg", rng.integers(0, (100, 60))
            crop = Image.fromarray(load_sample_image(f"{source}.jpg")).crop((left, top, left + 540, top + 367))
            ImageEnhance.Color(crop).enhance(saturation).save(Path(folder, name), quality=95)
            ratings[name] = int(np.clip(round(0.5 + 5 * (saturation - 0.1) + rng.normal(0, 0.5)), 1, 5))
        with rating(page, Path(folder), model):
            for count in range(len(ratings)):
                name = page.locator(PICTURE).get_attribute("alt")
                is_last = count >= 40 and name.startswith("flower") and ratings[name] >= 4
                if count == 20 or is_last:
                    note = f"Measured on {count} ratings."
                    expect(page.locator("#agreement-note")).to_have_text(note, timeout=TIMEOUT)
                if is_last:
                    break
                expect(page.locator("#skip")).to_be_enabled()
                page.keyboard.press(str(ratings[name]))
            shot = Image.open(io.BytesIO(page.screenshot(animations="disabled"))).convert("RGB")
    shot.save(Path(__file__).parents[1] / "docs" / "rate.jpg", quality=80, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=DEFAULT_LEARNER)
    parser.add_argument("--picture", action="store_true", help="draw docs/rate.jpg, and time nothing")
    arguments = parser.parse_args()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1120, "height": 720})
        page.set_default_timeout(TIMEOUT)
        if arguments.picture:
            draw_picture(page, arguments.model)
            return
        rows = [waits(page, size, arguments.model) for size in TIMED_SIZES]
    protocol = f"{TIMED_RATINGS} ratings, one every {SECONDS_TO_LOOK} s, in a browser that is already open"
    print(f"{conditions('wall')}; {Path(arguments.model).name}; {FOLDER_SIZE:,} links to one JPEG; {protocol}.\n")
    print_table(["JPEG", "Seconds to the first picture", "To the next, median", "To the next, longest"], rows)


if __name__ == "__main__":
    main()
