"""Score real photos with pyiqa and with the same seeded weights converted; fail if float32 differs by over 0.001."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from measuring import Worker, print_table
from stand_ins import SMALL_CLIP, VIT_B_32, clip_weights, photo, save_as_pyiqa

import hf_ciqa
from hf_ciqa.convert.liqe import convert_liqe
from hf_ciqa.scoring.backends.choice import Backend

TOLERANCE = 0.001
# One window, fewer than 15, between 15 and 30, upright, the size where the two crop policies part, and large.
SIZES = ((224, 224), (300, 260), (360, 330), (512, 600), (1024, 768), (1601, 1203))
CLIPS = {"ViT-B/32": VIT_B_32, "small": SMALL_CLIP}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pyiqa-python", required=True, help="the Python of an environment that has pyiqa")
    parser.add_argument("--save", type=Path, help="write pyiqa's scores here, for tests/convert/pyiqa_scores.json")
    arguments = parser.parse_args()
    ask_version = [arguments.pyiqa_python, "-c", "import importlib.metadata as m; print(m.version('pyiqa'))"]
    version = subprocess.check_output(ask_version, text=True).strip()

    rows, cases, worst = [], [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        photos = [Path(folder, f"{seed}.png") for seed in range(len(SIZES))]
        for seed, size in enumerate(SIZES):
            photo(*size, seed).save(photos[seed], compress_level=1)
        for name, sizes in CLIPS.items():
            file = save_as_pyiqa(clip_weights(**sizes), Path(folder, "weights.pt"))
            for prompts in (495, 5):
                with Worker("pyiqa", file, prompts, python=arguments.pyiqa_python) as peer:
                    converted = tempfile.mkdtemp(dir=folder)
                    convert_liqe(file, converted, prompts=prompts)
                    ours = {each: hf_ciqa.pipeline(converted, backend=each, device="cpu")(photos) for each in Backend}
                    theirs = [peer.score(path)["score"] for path in photos]
                differences = {
                    backend: max(abs(row["score"] - other) for row, other in zip(found, theirs, strict=True))
                    for backend, found in ours.items()
                }
                worst = max(worst, differences[Backend.torch], differences[Backend.onnx])
                span = f"{min(theirs):.2f} to {max(theirs):.2f}"
                rows.append([name, prompts, span, *(f"{each:.6f}" for each in differences.values())])
                cases.append({"clip": name, "prompts": prompts, "scores": [round(each, 6) for each in theirs]})

    print(f"pyiqa {version}, {len(SIZES)} photos.\n")
    print_table(["CLIP", "Prompts", "pyiqa's scores", *(f"Largest difference, {each}" for each in Backend)], rows)
    if arguments.save:
        arguments.save.write_text(json.dumps({"pyiqa": version, "sizes": SIZES, "cases": cases}) + "\n")
    if not worst <= TOLERANCE:
        raise SystemExit(f"The scores differ by {worst:.4f}, which is over {TOLERANCE}.")


if __name__ == "__main__":
    main()
