"""A model that cannot learn runs as in evaluation, whatever mode the network around it is in."""

import functools
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import torch
from torch import nn

# One thread must not put the layers back into training mode while another is in them.
_SWITCHING = threading.RLock()


def is_frozen(model: nn.Module) -> bool:
    """It has parameters, and none takes a gradient."""
    has_parameters = False
    for module in model.modules():
        # DataParallel's replicas keep theirs under another name.
        for parameter in (*module.parameters(recurse=False), *module.__dict__.get("_former_parameters", {}).values()):
            if parameter.requires_grad:
                return False
            has_parameters = True
    return has_parameters


def in_eval_mode_if_frozen(method: Callable[..., Any]) -> Callable[..., Any]:
    """Decided at each call, since freezing may follow `train()`, and thawing must find the modes as they were set."""

    @functools.wraps(method)
    def wrapped(model: nn.Module, *args: Any, **kwargs: Any) -> Any:
        if not model.training or not is_frozen(model):
            return method(model, *args, **kwargs)
        with nullcontext() if torch.compiler.is_compiling() else _SWITCHING:
            layers = [each for each in model.modules() if each.training and each is not model]
            for each in layers:
                each.training = False
            try:
                return method(model, *args, **kwargs)
            finally:
                for each in layers:
                    each.training = True

    return wrapped
