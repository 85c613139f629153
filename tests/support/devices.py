"""A stand-in for Apple's MPS: it computes on the CPU, knows which tensors were sent to it, and has no float64."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves
from torch.utils.weak import WeakIdKeyDictionary

STAND_IN = torch.device("cpu", 0)


class WithoutFloat64(TorchFunctionMode):
    """`operations` counts what ran on the device."""

    def __init__(self):
        super().__init__()
        self.held, self.operations = WeakIdKeyDictionary(), 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, result = function.__name__, function(*args, **(kwargs or {}))
        if isinstance(result, torch.device) and name == "__get__":
            return STAND_IN if self.held.get(args[0]) else torch.device("cpu")
        given = tree_leaves((args, kwargs))
        tensors = [each for each in given if isinstance(each, torch.Tensor)]
        named = [torch.device(e) for e in given if isinstance(e, torch.device) or (isinstance(e, str) and e == "cpu")]
        if name == "__set__" and len(tensors) == 2:  # as `Module.to` moves a parameter
            self.held[tensors[0]] = self.held.get(tensors[1])
        if named or name == "cpu":
            is_there = STAND_IN in named
        else:
            is_there = any(map(self.held.get, tensors[-1:] if name == "to" else tensors))
        if name in ("to", "cpu") and result is args[0] and is_there != bool(self.held.get(result)):
            result = result.view_as(result)
        for each in tree_leaves(result):
            if is_there and isinstance(each, torch.Tensor) and not any(each is tensor for tensor in tensors):
                if each.dtype == torch.float64:
                    raise TypeError(f"{name}: this device has no float64")
                self.held[each], self.operations = True, self.operations + 1
        return result
