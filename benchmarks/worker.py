"""One scorer in a process of its own: a path on standard input, a line of JSON out. `measuring.Worker` starts it.

`worker.py pyiqa FILE PROMPTS` runs in pyiqa's environment, `worker.py hf-ciqa MODEL DTYPE` and `worker.py onnx FILE`
in ours.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

Scorer = Callable[[str], float]


def pyiqa_scorer(file: str, prompts: str) -> Scorer:
    with tempfile.TemporaryDirectory() as empty:
        # pyiqa reuses cached text features whatever weights they came from.
        os.environ["TORCH_HOME"] = empty
        Path(empty, "hub", "pyiqa").mkdir(parents=True)
        import pyiqa
        import torch
        from pyiqa.archs import clip_model, liqe_arch

        def local_clip(*_: object) -> torch.nn.Module:
            """In place of the download of OpenAI's CLIP, all of whose weights pyiqa then overwrites."""
            weights = torch.load(file, weights_only=True, mmap=True)["params"]
            return clip_model.build_model({name.split(".", 1)[1]: each for name, each in weights.items()}).float()

        liqe_arch.load = local_clip
        with torch.no_grad():
            name = {"495": "liqe_mix", "5": "liqe"}[prompts]
            metric = pyiqa.create_metric(name, device="cpu", pretrained_model_path=file)
    return lambda path: float(metric(path))


def our_scorer(model: str, dtype: str) -> Scorer:
    import hf_ciqa

    scorer = hf_ciqa.pipeline(model, device="cpu", dtype=dtype)
    return lambda path: scorer(path)["score"]


def onnx_scorer(file: str) -> Scorer:
    import numpy as np
    import onnxruntime
    from PIL import Image

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = len(os.sched_getaffinity(0))
    # Else its idle threads would take a core from the scorer whose turn is next.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    session = onnxruntime.InferenceSession(file, options)
    return lambda path: float(session.run(["score"], {"image": np.asarray(Image.open(path).convert("RGB"))})[0])


def peak_bytes() -> int:
    # `getrusage` would count the peak of the parent process too.
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def main() -> None:
    answers, sys.stdout = sys.stdout, sys.stderr
    score = {"pyiqa": pyiqa_scorer, "hf-ciqa": our_scorer, "onnx": onnx_scorer}[sys.argv[1]](*sys.argv[2:])
    print("{}", file=answers, flush=True)
    for line in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        answer = {"score": score(line.rstrip("\n"))}
        answer |= {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu, "peak": peak_bytes()}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
