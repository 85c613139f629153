"""The base class of all models, which averages features over crops, loads strictly and saves atomically."""

import os
import re
import shutil
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Self

import torch
from safetensors import SafetensorError
from torch import Tensor, nn
from transformers import PreTrainedModel

from .errors import InputError
from .frozen import in_eval_mode_if_frozen
from .layers import average_over_crops
from .rows import described

_WEIGHT_FILE = re.compile(r"model(-\d{5}-of-\d{5})?\.safetensors(\.index\.json)?")


class QualityModel(PreTrainedModel):
    """A subclass defines `encode`, which turns a crop into features, and `predict`, which scores their mean.

    A model whose parameters are all frozen scores in training mode as it does in evaluation mode, and stays unchanged.
    Only backbones have layers that differ between the modes, so the methods that run one see to that.
    """

    main_input_name = "pixel_values"
    input_modalities = ("image",)

    def encode(self, crops: Tensor) -> Tensor:
        raise NotImplementedError

    def predict(self, features: Tensor) -> Any:
        raise NotImplementedError

    def backbones(self) -> list[nn.Module]:
        """The networks that see pixels. Only they gain from lower precision; heads and scores need float32."""
        return [self.backbone]

    @in_eval_mode_if_frozen
    def features(self, pixel_values: Tensor, crop_shapes: Tensor | None = None) -> Tensor:
        """One float32 vector for each image."""
        return average_over_crops(lambda crops, _: self.encode(crops), pixel_values, crop_shapes)

    def describe(self, output: Any) -> list[dict[str, Any]]:
        """An output as plain values, a row for each image."""
        return described(output, self.config)

    @staticmethod
    def _in_float32(features: Tensor) -> torch.autocast:
        return torch.autocast(features.device.type, enabled=False)

    def _init_weights(self, module: nn.Module) -> None:
        """Keep what torch, timm and open_clip drew when they built the layers."""

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: Any, *args: Any, **kwargs: Any) -> Self | Any:
        """As in transformers, except that damaged or missing tensors are an error and never drawn at random."""
        source = pretrained_model_name_or_path
        wants_report = kwargs.pop("output_loading_info", False)
        # Mismatches come back in the report, so that they get the same one-line error.
        kwargs |= {"ignore_mismatched_sizes": True, "use_safetensors": True}
        try:
            model, report = super().from_pretrained(source, *args, output_loading_info=True, **kwargs)
        except SafetensorError as error:
            raise InputError(
                f"{source}: model.safetensors, or a shard of it, is truncated or damaged ({error})"
            ) from error
        except InputError as error:
            raise InputError(f"{source}/{error}") from error
        faults = {
            "lacks": sorted(report["missing_keys"]),
            "has the wrong shape for": sorted(name for name, *_ in report["mismatched_keys"]),
            "does not match its config.json, which has no place for": sorted(report["unexpected_keys"]),
        }
        for fault, names in faults.items():
            if names:
                raise InputError(
                    f"{source}: not a whole {cls.__name__}: model.safetensors {fault} {len(names)} tensors, "
                    f"such as {names[0]}"
                )
        # The rounding of a matrix product depends on memory alignment, which is arbitrary in a memory-mapped file.
        in_backbones = {each for backbone in model.backbones() for each in backbone.parameters()}
        for parameter in set(model.parameters()) - in_backbones:
            parameter.data = parameter.data.clone()
        return (model, report) if wants_report else model

    def push_to_hub(self, *args: Any, **kwargs: Any) -> Any:
        """As in transformers, but without the hashes of training images' names and ratings in config.json."""
        with self.config._for_the_hub():
            return super().push_to_hub(*args, **kwargs)

    def save_pretrained(self, save_directory: str | os.PathLike[str], *, half: bool = False, **kwargs: Any) -> None:
        """As in transformers, except that files appear only once all are written.

        `half` stores the weight matrices in float16; they still load as float32.
        """
        state = kwargs.pop("state_dict", None) or self.state_dict()
        matrices = {name for name, parameter in self.named_parameters() if parameter.ndim > 1} if half else set()
        state = {name: (each.half() if name in matrices else each).contiguous() for name, each in state.items()}
        folder = Path(save_directory).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
            # `push_to_hub` names the repository after the folder.
            draft = Path(scratch, folder.name)
            with self.config._for_the_hub() if kwargs.get("push_to_hub") else nullcontext():
                super().save_pretrained(draft, state_dict=state, **kwargs)
            written = {file.name for file in draft.glob("*")}
            if written and kwargs.get("push_to_hub"):
                self.config.save_pretrained(draft)
            for file in sorted(draft.glob("*"), key=lambda file: (file.name == "config.json", file.suffix == ".json")):
                shutil.copymode(draft / "config.json", file)  # safetensors writes for its owner alone
                file.replace(folder / file.name)
        # Weights from an earlier save are removed, since a single file would be loaded in place of new shards.
        if any(map(_WEIGHT_FILE.fullmatch, written)):
            for file in folder.iterdir():
                if _WEIGHT_FILE.fullmatch(file.name) and file.name not in written:
                    file.unlink()
