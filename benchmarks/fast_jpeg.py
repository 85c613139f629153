"""What `--fast-jpeg` saves, and how far it moves scores.

    python benchmarks/fast_jpeg.py [FOLDER] [--model M]

Give a folder of a camera's JPEGs. Without one, 12-megapixel mosaics of real photos stand in, from sharp to blurred.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import ImageFilter
from stand_ins import photo

import hf_ciqa

BLUR_RADII = (0, 1, 2, 4, 8, 16)


def write_mosaics(folder: Path) -> Path:
    for seed, radius in enumerate(BLUR_RADII):
        photo(4000, 3000, seed).filter(ImageFilter.GaussianBlur(radius)).save(folder / f"{seed}.jpg", quality=90)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--model", default="liqe-r18")
    arguments = parser.parse_args()
    scorer, scores = hf_ciqa.pipeline(arguments.model, errors="raise"), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or write_mosaics(Path(scratch))
        files = sorted(file for file in folder.iterdir() if file.suffix.lower() in (".jpg", ".jpeg"))
        scorer(files[0])
        for fast_jpeg in (False, True):
            start = time.process_time()
            scores.append([row["score"] for row in scorer(files, fast_jpeg=fast_jpeg)])
            print(f"fast_jpeg={fast_jpeg}: {1000 * (time.process_time() - start) / len(files):.0f} CPU ms an image")
    moved = np.abs(np.subtract(*scores))
    print(f"{len(files)} scores moved by {moved.mean():.3f} on average, and by {moved.max():.3f} at most")


if __name__ == "__main__":
    main()
