"""LoRA adapters on a backbone while it trains, through PEFT. They are merged before anything else sees the model."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ...models.backbones import backbone_of
from ...zoo.adapters import adapter_names, merged

_ADAPTER = "default"


class Adapters:
    """Each adapted weight W acts as W + BA, which is LoRA with alpha equal to the rank."""

    def __init__(self, model: Any, rank: int) -> None:
        from peft import LoraConfig, LoraModel
        from peft.tuners.lora import LoraLayer

        network = model.backbones()[0]
        config = LoraConfig(r=rank, lora_alpha=rank, target_modules=list(backbone_of(network).adapted_layers))
        self._tuner = LoraModel(network, config, _ADAPTER).eval()
        self.layers: dict[str, Any] = {
            name: each for name, each in model.named_modules() if isinstance(each, LoraLayer)
        }
        for layer in self.layers.values():
            down = layer.lora_A[_ADAPTER].weight
            # Drawn on the CPU, so that a seed gives the same start on every device.
            down.data.copy_(torch.randn(down.shape) / down[0].numel() ** 0.5)

    def tensors(self) -> dict[str, nn.Parameter]:
        return {
            key: matrices[_ADAPTER].weight
            for name, layer in self.layers.items()
            for key, matrices in zip(adapter_names(f"{name}.weight"), (layer.lora_A, layer.lora_B), strict=True)
        }

    @torch.no_grad()
    def merge(self, *, half: bool) -> dict[str, Tensor]:
        """Merge the adapters into the model, and return them. With `half`, the zoo can repeat the merge exactly."""
        dtype = torch.float16 if half else torch.float32
        adapters = {name: each.to("cpu", dtype).contiguous() for name, each in self.tensors().items()}
        for name, layer in self.layers.items():
            weight = layer.get_base_layer().weight
            down, up = (adapters[each].numpy() for each in adapter_names(f"{name}.weight"))
            weight.copy_(torch.from_numpy(merged(weight.to("cpu", dtype).numpy(), down, up)))
        self._tuner.unload()
        return adapters


def _dropped(rate: float, _: nn.Module, __: Any, output: Tensor) -> Tensor:
    if not torch.is_grad_enabled():  # Scoring for validation.
        return output
    kept = (torch.rand(len(output), 1, 1, device=output.device) > rate) / (1 - rate)
    return output * kept.to(output.dtype)


@contextmanager
def stochastic_depth(network: nn.Module, rate: float) -> Iterator[None]:
    """Drops a transformer's residual branches for single images, with a chance that rises to `rate` with depth."""
    backbone = backbone_of(network)
    with ExitStack() as hooks:
        for depth, block in enumerate(backbone.blocks if rate else ()):
            for name in backbone.branch_ends:
                hook = partial(_dropped, rate * depth / len(backbone.blocks))
                hooks.enter_context(block.get_submodule(name).register_forward_hook(hook))
        yield
