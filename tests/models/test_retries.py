"""A lack of memory is told from damage, whatever a decoder calls it."""

import io
import subprocess
import sys

import pytest
from PIL import Image

from hf_ciqa.models import image_batches, retries
from hf_ciqa.models.images import ImageError, load_image

UNDER_A_CAP = """
import resource, sys
from hf_ciqa.models.images import ImageError, load_image

load_image(sys.argv[1])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
for room in range(8, 200, 16):
    resource.setrlimit(resource.RLIMIT_AS, (used + room * 2**20, resource.RLIM_INFINITY))
    try:
        load_image(sys.argv[2])
        print("decoded")
    except ImageError as error:
        print(error.cause)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("suffix", ["jpg", "webp", "png"])
def test_a_sound_file_is_never_called_damaged_under_a_cap(suffix, tmp_path):
    files = [tmp_path / f"{side}.{suffix}" for side in (16, 2500)]
    for file in files:
        Image.new("RGB", (int(file.stem),) * 2, "teal").save(file, progressive=True, method=0)
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *files], capture_output=True, text=True, check=True)
    assert set(done.stdout.splitlines()) == {"decoded", "not enough memory to decode it"}


def test_a_files_name_says_nothing_of_its_fault(tmp_path):
    (path := tmp_path / "out of memory.jpg").write_text("no picture")
    for source in (path, io.BytesIO(b"no picture")):
        with pytest.raises(ImageError, match="not an image"):
            load_image(source)


def test_a_batch_that_does_not_fit_is_halved(monkeypatch):
    def score(views):
        if len(views) > 2 or 3 in views:
            raise RuntimeError("CUDA out of memory.")
        return views

    monkeypatch.setattr(retries, "pause", lambda _: None)
    assert image_batches._within_memory(score, list(range(7))) == [0, 1, 2, None, 4, 5, 6]
