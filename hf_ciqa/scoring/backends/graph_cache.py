"""A cache of exported ONNX graphs, keyed by the checkpoint's digest.

A file's name holds the key and the digest of its own bytes, so it can be verified and read without a lock. The lock
only prevents two processes from running the same export.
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

#: Increment this when the export changes, so that older graphs are not reused.
FORMAT_VERSION = 4

logger = logging.getLogger(__name__)


def cached_graph(name: str, folder: Path, head: Mapping[str, str], *, int8: bool) -> Path:
    """Return the ONNX file for the checkpoint in `folder`. torch is imported only if it must be exported."""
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
