"""A budget of earlier tasks' images, kept inside the strategy's state so that no old file is needed."""

import io
import json
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import ClassVar

import torch
from torch import Tensor

from ....data.synthetic.series import Rendition
from ....data.synthetic.variants import Variant
from ...inputs.batches import Draw
from ...inputs.examples import Example, Images
from ...inputs.tasks import Task
from .strategy import Strategy


def _file_of(source: str | bytes | Rendition | Variant) -> bytes:
    if isinstance(source, Rendition | Variant):
        file = io.BytesIO()
        source.render().save(file, "PNG")
        return file.getvalue()
    return source if isinstance(source, bytes) else Path(source).read_bytes()


def _as_tensor(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8)


def _pack(memory: list[Images]) -> dict[str, Tensor]:
    files = [_file_of(example.source) for images in memory for example in images.examples]
    index = [
        {"name": images.name, "task": images.task, "rows": [[e.name, e.rating, e.spread] for e in images.examples]}
        for images in memory
    ]
    return {
        "memory/files": _as_tensor(b"".join(files)),
        "memory/ends": torch.tensor([0, *accumulate(map(len, files))]),
        "memory/index": _as_tensor(json.dumps(index).encode()),
    }


def _unpack(state: dict[str, Tensor]) -> list[Images]:
    if "memory/index" not in state:
        return []
    content, index = (state[f"memory/{name}"].cpu().numpy().tobytes() for name in ("files", "index"))
    files = (content[start:end] for start, end in pairwise(state["memory/ends"].tolist()))
    return [
        Images(each["name"], [Example(next(files), *row) for row in each["rows"]], each["task"])
        for each in json.loads(index)
    ]


@dataclass
class Memory(Strategy):
    keeps_state: ClassVar = True

    budget: int = 1000  # images

    def start_task(self, task: Task) -> None:
        self.memory = _unpack(self.state)
        super().start_task(task)

    def with_task(self, task: Task) -> list[Images]:
        """Everything while it fits; then an equal number of each set, chosen at random."""
        sets = [*self.memory, *(replace(each, share=None, per_epoch=None) for each in task.part("train"))]
        most = None if sum(map(len, sets)) <= self.budget else max(2, self.budget // len(sets))
        return [self.run.pictures.readable(images.sample(most)) for images in sets]

    def draws(self, task: Task, batch_size: int) -> list[Draw]:
        """Each earlier task adds a whole batch if it is alone, half if there are two, and a quarter if more."""
        tasks = dict.fromkeys(images.task for images in self.memory)
        each = max(2, batch_size // 2 ** min(max(len(tasks) - 1, 0), 2))
        earlier = [([images for images in self.memory if images.task == name], each) for name in tasks]
        return [*super().draws(task, batch_size), *earlier]

    def end_task(self, task: Task) -> None:
        super().end_task(task)
        self.state = _pack(self.with_task(task))
