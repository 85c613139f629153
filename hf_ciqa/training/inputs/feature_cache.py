"""A cache of features, which stay valid until the weights that produced them change."""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import torch
import xxhash
from safetensors.torch import load_file, save_file
from torch import Tensor

from ...files import replacing
from .feature_layout import FeatureLayout

_MEMORY_BYTES = 6 << 30
#: Each image's features, by its key.
Features = dict[str, Tensor]


@dataclass(frozen=True)
class Encoder:
    """A function from the processor's output to features, together with everything else that they depend on.

    An encoder with `parts` is a cheap function of their features, so only those are stored on disk. An encoder with
    `of_examples` takes one example and its views.
    """

    name: str
    function: Callable[..., Tensor]
    weights: Callable[[], Iterable[Tensor]]
    parts: tuple["Encoder", ...] = ()
    of_examples: bool = False
    layout: FeatureLayout = FeatureLayout()  # noqa: RUF009 (it is immutable)

    def of_pixels(self, **inputs: Tensor) -> Tensor:
        if self.parts:
            return self.function(*(part.of_pixels(**inputs) for part in self.parts))
        return self.function(**inputs)

    def fingerprint(self, settings: str) -> str:
        """A hash of the weights, the name and the `settings`, which changes whenever the features may change."""
        digest = xxhash.xxh3_128(f"{self.name} {settings}".encode())
        for tensor in self.weights():
            digest.update(tensor.detach().to("cpu", torch.float32).contiguous().numpy().data)
        return digest.hexdigest()


class FeatureStore:
    """The most recently used features in memory, and all of them in `folder` if there is one."""

    def __init__(self, folder: str | None) -> None:
        self.folder = folder
        self._in_memory: dict[str, Features] = {}

    def features(self, fingerprint: str) -> Features:
        """Return the features cached under a fingerprint. Features that the caller adds stay in memory."""
        known = self._in_memory.pop(fingerprint, None)
        if known is None:
            files = sorted(Path(self.folder, fingerprint).glob("[!.]*.safetensors")) if self.folder else []
            known = {key: features for file in files for key, features in load_file(file).items()}
        while sum(each.nbytes for other in self._in_memory.values() for each in other.values()) > _MEMORY_BYTES:
            del self._in_memory[next(iter(self._in_memory))]
        self._in_memory[fingerprint] = known
        return known

    def write(self, fingerprint: str, features: Features) -> None:
        if self.folder and features:
            with replacing(Path(self.folder, fingerprint, f"{uuid.uuid4().hex}.safetensors")) as draft:
                save_file(features, draft)
