"""Lets transformers' `Trainer` evaluate a model with a loss when a batch has only some of its labels."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from torch import nn


class WithOptionalLabels:
    """Leaves some labels out of the signature of a class's `forward`. An instance has the plain method.

    The `Trainer` computes an evaluation loss only if a batch has every argument of the class's `forward` with "label"
    in its name, and it drops each column that the instance's `forward` does not name. No single signature can
    therefore make a label optional.
    """

    def __init__(self, forward: Callable[..., Any], *optional: str) -> None:
        signature = inspect.signature(forward)
        required = [each for name, each in signature.parameters.items() if name not in optional]
        copy: Any = functools.wraps(forward)(lambda *args, **kwargs: forward(*args, **kwargs))
        copy.__signature__ = signature.replace(parameters=required)
        self.forward, self.without_optional = forward, copy

    def __get__(self, model: nn.Module | None, owner: type | None = None) -> Any:
        return self.without_optional if model is None else self.forward.__get__(model)
