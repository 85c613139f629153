"""Features that are computed once for as long as the weights that made them stay the same."""

import hashlib
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file, save_file
from torch import Tensor

from ...files import replacing

_MEMORY_BYTES = 6 << 30


@dataclass(frozen=True)
class Encoder:
    """A function from the processor's output to features, with all else that its answer depends on.

    With `parts`, it is a cheap function of their features, and only those are kept on disk. With `of_examples`, it
    takes one example and its views.
    """

    name: str
    function: Callable[..., Tensor]
    weights: Callable[[], Iterable[Tensor]]
    parts: tuple["Encoder", ...] = ()
    of_examples: bool = False
    exact: int = 0  # so many features, the last, are spared by dropout
    steady: bool = False  # only an optimiser's step changes its weights unnoticed by torch

    def of_pixels(self, **inputs: Tensor) -> Tensor:
        if self.parts:
            return self.function(*(part.of_pixels(**inputs) for part in self.parts))
        return self.function(**inputs)

    def fingerprint(self, circumstances: str, known: dict[Any, tuple[str, list[Tensor]]]) -> str:
        """`known` spares reading `steady` weights again. It holds them, so that no others take their address."""
        words = f"{self.name} {circumstances}" + "".join(part.fingerprint(circumstances, known) for part in self.parts)
        tensors = list(self.weights())
        stamp = (words, *((each.data_ptr(), each._version) for each in tensors))
        if self.steady and stamp in known:
            return known[stamp][0]
        digest = hashlib.sha256(words.encode())
        for tensor in tensors:
            digest.update(tensor.detach().to("cpu", torch.float32).contiguous().numpy().data)
        if self.steady:
            known[stamp] = digest.hexdigest()[:20], tensors
        return digest.hexdigest()[:20]


class FeatureStore:
    """The most recently used features in memory, and all of them in `folder` if there is one."""

    def __init__(self, folder: str | None) -> None:
        self.folder = folder
        self._shelves: dict[str, dict[str, Tensor]] = {}

    def shelf(self, fingerprint: str) -> dict[str, Tensor]:
        """What is known under a fingerprint, by each image's key."""
        shelf = self._shelves.pop(fingerprint, None)
        if shelf is None:
            files = sorted(Path(self.folder, fingerprint).glob("[!.]*.safetensors")) if self.folder else []
            shelf = {key: features for file in files for key, features in load_file(file).items()}
        while sum(each.nbytes for other in self._shelves.values() for each in other.values()) > _MEMORY_BYTES:
            del self._shelves[next(iter(self._shelves))]
        self._shelves[fingerprint] = shelf
        return shelf

    def write(self, fingerprint: str, features: dict[str, Tensor]) -> None:
        if self.folder and features:
            with replacing(Path(self.folder, fingerprint, f"{uuid.uuid4().hex}.safetensors")) as draft:
                save_file(features, draft)
