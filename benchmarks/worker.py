"""One scorer in a process of its own: a path on standard input, a line of JSON out. `measuring.Worker` starts it.

`worker.py pyiqa FILE PROMPTS [DEVICE]` runs in pyiqa's environment, `worker.py hf-ciqa MODEL FORM [DEVICE]` in ours.
A form is a back end, or a precision of torch's. The path is a picture, or a folder of pictures of one size.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path

from PIL import Image

Scorer = Callable[[list[str]], list[float]]
_PYIQA_BATCH_PIXELS = 13_000_000  # it unfolds every window of a picture, which takes 8 GB for so many


def pyiqa_scorer(file: str, prompts: str, device: str = "cpu") -> Scorer:
    with tempfile.TemporaryDirectory() as empty:
        # pyiqa reuses cached text features whatever weights they came from.
        os.environ["TORCH_HOME"] = empty
        Path(empty, "hub", "pyiqa").mkdir(parents=True)
        import pyiqa
        import torch
        from pyiqa.archs import clip_model, liqe_arch
        from pyiqa.utils.img_util import imread2tensor

        def local_clip(*_: object) -> torch.nn.Module:
            """In place of the download of OpenAI's CLIP, all of whose weights pyiqa then overwrites."""
            weights = torch.load(file, weights_only=True, mmap=True)["params"]
            return clip_model.build_model({name.split(".", 1)[1]: each for name, each in weights.items()}).float()

        liqe_arch.load = local_clip
        with torch.no_grad():
            name = {"495": "liqe_mix", "5": "liqe"}[prompts]
            metric = pyiqa.create_metric(name, device=device, pretrained_model_path=file)

    def scores(paths: list[str]) -> list[float]:
        if len(paths) == 1:
            return [float(metric(paths[0]))]
        with Image.open(paths[0]) as first, ThreadPoolExecutor() as pool:
            size = max(1, _PYIQA_BATCH_PIXELS // (first.width * first.height))
            pictures = pool.map(partial(imread2tensor, rgb=True), paths)
            batches = iter(lambda: list(islice(pictures, size)), [])
            return torch.cat([metric(torch.stack(each)).flatten() for each in batches]).tolist()

    return scores


def our_scorer(model: str, form: str, device: str = "cpu") -> Scorer:
    import hf_ciqa

    chosen = {"backend": form} if form.startswith(("torch", "onnx")) else {"dtype": form}
    scorer = hf_ciqa.pipeline(model, device=device, **chosen)
    return lambda paths: [row["score"] for row in scorer(paths)]


def wait_for_the_card() -> None:
    if (torch := sys.modules.get("torch")) and torch.cuda.is_initialized():
        for card in range(torch.cuda.device_count()):
            if torch.cuda.memory_reserved(card):
                torch.cuda.synchronize(card)


def peak_bytes() -> int:
    # `getrusage` would count the peak of the parent process too.
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def main() -> None:
    answers, sys.stdout = sys.stdout, sys.stderr
    score = {"pyiqa": pyiqa_scorer, "hf-ciqa": our_scorer}[sys.argv[1]](*sys.argv[2:])
    print("{}", file=answers, flush=True)
    for line in sys.stdin:
        path = Path(line.rstrip("\n"))
        paths = list(map(str, sorted(path.iterdir()) if path.is_dir() else [path]))
        wait_for_the_card()
        wall, cpu = time.perf_counter(), time.process_time()
        scores = score(paths)
        wait_for_the_card()
        wall, cpu = (time.perf_counter() - wall) / len(paths), (time.process_time() - cpu) / len(paths)
        answer = {"score": scores[0], "wall": wall, "cpu": cpu, "peak": peak_bytes()}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
