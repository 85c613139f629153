"""A stand-in for an accelerator. It computes on the CPU, but refuses what CUDA or Apple's MPS would refuse."""

import sys
import threading
from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

import hf_ciqa.training.engine.runtime  # noqa: F401  (It must be loaded to be patched, with all that it imports.)
from hf_ciqa.models.devices import is_accelerator

STAND_IN = torch.device("cpu", 0)
_MAY_MIX_DEVICES = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "view_as", "expand_as", "grad"}
_WAIT_FOR_THE_DEVICE = {"tolist", "item", "cpu", "__bool__", "__float__", "__int__"}


def _is_there(tensor):
    return getattr(tensor.untyped_storage(), "is_on_the_stand_in", False)


class _StandIn(TorchFunctionMode):
    """`operations` counts what ran on the device, `waits` the reads from it, and `bytes_read` their size."""

    operations = waits = bytes_read = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, given = function.__name__, tree_leaves((args, kwargs))
        tensors = [each for each in given if isinstance(each, torch.Tensor)]
        there = [_is_there(each) for each in tensors]
        named = [torch.device(e) for e in given if isinstance(e, torch.device) or (isinstance(e, str) and e == "cpu")]
        if any(there):
            self._check(name, args, tensors, there)
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.device) and name == "__get__":
            return STAND_IN if there[0] else torch.device("cpu")
        is_there = STAND_IN in named if named or name == "cpu" else any(there[-1:] if name == "to" else there)
        if name in ("to", "cpu", "as_tensor") and is_there != _is_there(result):
            result = result.clone()
        for each in tree_leaves(result):
            if is_there and isinstance(each, torch.Tensor) and not any(each is tensor for tensor in tensors):
                if each.dtype == torch.float64:
                    raise TypeError(f"{name}: this device has no float64")
                each.untyped_storage().is_on_the_stand_in = True
                self.operations += 1
        return result

    def _check(self, name, args, tensors, there):
        if name in ("numpy", "__array__"):
            raise TypeError("a tensor on the device cannot be an array")
        if name in _WAIT_FOR_THE_DEVICE:
            self.waits, self.bytes_read = self.waits + 1, self.bytes_read + tensors[0].nbytes
        if name in ("__getitem__", "__setitem__") and there[0]:  # Indices and values may come from the host.
            return
        on_host = [each for each, is_there in zip(tensors, there, strict=True) if each.ndim and not is_there]
        if on_host and name not in (*_MAY_MIX_DEVICES, "to"):
            raise AssertionError(f"{name}: a tensor of shape {tuple(on_host[0].shape)} is not on the device")


@contextmanager
def stand_in_accelerator():
    """Within it, `STAND_IN` is a device of its own, in every new thread too."""
    mode, run = _StandIn(), threading.Thread.run

    def run_in_mode(thread):
        with mode:
            run(thread)

    with ExitStack() as patches, mode:
        patches.enter_context(mock.patch.object(threading.Thread, "run", run_in_mode))
        for name, module in list(sys.modules.items()):
            if name.startswith("hf_ciqa.") and vars(module).get("is_accelerator") is is_accelerator:
                patches.enter_context(mock.patch.object(module, "is_accelerator", lambda device: device == STAND_IN))
        yield mode
