"""Training that gives the same weights every time on a GPU too."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from ...models.errors import InputError

_NO_SUCH_ALGORITHM = " does not have a deterministic implementation"


@contextmanager
def deterministic_algorithms(wanted: bool) -> Iterator[None]:
    """torch's settings are put back afterwards, as a recipe may run inside a user's program."""
    if not wanted:
        yield
        return
    # cuBLAS reads this once, when it is first used.
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    mode, benchmark = torch.get_deterministic_debug_mode(), torch.backends.cudnn.benchmark
    torch.use_deterministic_algorithms(True)
    torch.backends.cudnn.benchmark = False
    try:
        yield
    except RuntimeError as error:
        operator, found, _ = str(error).partition(_NO_SUCH_ALGORITHM)
        if not found:
            raise
        raise InputError(f"deterministic: torch has no deterministic {operator} for this device") from error
    finally:
        torch.set_deterministic_debug_mode(mode)
        torch.backends.cudnn.benchmark = benchmark
