"""Exported graphs, kept by their checkpoint's digest.

A file's name holds that key and the digest of its own bytes, so one that is whole needs no lock to be read. The lock
only spares a second process the same export.
"""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ...files import replacing
from ...zoo.cache_folder import in_cache
from ...zoo.names import scoring_digest
from ...zoo.weights import digest_of, read_blocks
from .requirements import require_packages

#: Raised when an export would come out differently, so that no stale graph is used.
FORMAT_VERSION = 4

logger = logging.getLogger(__name__)


def cached_graph(name: str, folder: Path, head: Mapping[str, str], *, int8: bool) -> Path:
    """The file with the network of the checkpoint in `folder`. Only making it imports torch."""
    precision = "int8" if int8 else "float32"
    try:
        digest = scoring_digest(folder, [f"{kind}={each}" for kind, each in sorted(head.items())])
    except OSError:
        from ...zoo.loading import load

        load(folder, device="cpu")  # says which file is at fault
        raise
    key, made = f"v{FORMAT_VERSION}-{digest}-{precision}", list[bytes]()

    def fill(root: Path) -> Path:
        if found := _whole(root, key):
            return found
        require_packages("the first use of a model with ONNX", "onnx", "onnxscript")
        from filelock import FileLock

        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / f".{key}.lock"):
            if found := _whole(root, key):
                return found
            if not made:
                logger.warning("Exporting %s to ONNX in %s, once, into %s.", name, precision, root)
                from ...convert.onnx_backend import backend_graph

                made.append(backend_graph(folder, head, int8=int8))
            # Under the lock, these are damaged files and the drafts of a process that was killed.
            for stale in root.glob(f"*{key}.*.onnx"):
                stale.unlink()
            file = root / f"{key}.{digest_of(made)}.onnx"
            with replacing(file) as draft:
                draft.write_bytes(made[0])
            return file

    return in_cache("onnx", fill, name, "its ONNX graph")


def _whole(root: Path, key: str) -> Path | None:
    for file in sorted(root.glob(f"{key}.*.onnx")):
        with suppress(OSError):
            if file.name == f"{key}.{digest_of(read_blocks(file))}.onnx":
                return file
    return None
