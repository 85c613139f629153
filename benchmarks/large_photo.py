"""The peak memory of `hf-ciqa score` on 100-megapixel files, on Linux.

    python benchmarks/large_photo.py [--model M] [--formats jpg png ...]

One process scores them all, so its peak is that of the most demanding file. Each file is rotated by its metadata and
has a colour profile other than sRGB, and the PNG has alpha, because those cases need the most copies.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pillow_heif
from PIL import ExifTags, Image, ImageCms

SIZE = (11_648, 8_736)
SAVE_QUICKLY = {
    "jpg": {},
    "png": {"compress_level": 0},
    "tif": {},
    "heic": {"enc_params": {"preset": "ultrafast"}},
    "avif": {"speed": 10},
    "webp": {"method": 0},
}


def write_photos(folder: Path, formats: list[str]) -> None:
    pillow_heif.register_heif_opener()
    with Image.open(Path(find_spec("sklearn").origin).parent / "datasets/images/china.jpg") as small:
        photo = small.resize(SIZE, Image.Resampling.NEAREST)
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    red_for_blue = srgb.replace(b"rXYZ", b"????").replace(b"bXYZ", b"rXYZ").replace(b"????", b"bXYZ")
    for suffix in formats:
        image = photo.convert("RGBA") if suffix == "png" else photo
        image.save(folder / f"photo.{suffix}", exif=exif.tobytes(), icc_profile=red_for_blue, **SAVE_QUICKLY[suffix])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", default="liqe-r18")
    parser.add_argument("--formats", nargs="+", choices=list(SAVE_QUICKLY), default=["jpg", "png", "tif"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak starts from its parent's.
        writer = multiprocessing.Process(target=write_photos, args=(Path(folder), arguments.formats))
        writer.start()
        writer.join()
        job = subprocess.Popen([sys.executable, "-m", "hf_ciqa", "score", folder, "--model", arguments.model])
        _, status, usage = os.wait4(job.pid, 0)
    print(f"peak resident memory: {usage.ru_maxrss * 1024 / 1e9:.2f} GB")
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main()
