"""The encoders of a picture's crops and tiles. All methods use the same ones, so they can share a feature cache."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...models.backbones import backbone_of
from ...models.crops import UNCROPPED
from ...models.detail_head import TileFeatures
from ...models.layers import input_for
from ..engine.runtime import Run
from ..inputs.feature_cache import Encoder
from ..inputs.feature_layout import FeatureLayout

_TILE_LAYOUT = FeatureLayout(shortfall=1)


def crop_encoder(run: Run, trunk: nn.Module, pooling: str, statistics: Callable[[Tensor], Tensor]) -> Encoder:
    """Each crop's `statistics`: (images, the most crops that one can have, width), padded with zeros."""
    processor = run.processor
    most = max(1 if processor.crop_policy in UNCROPPED else processor.max_crops, run.settings.crops_per_image)

    def features(pixel_values: Tensor, crop_shapes: Tensor, **_: Tensor) -> Tensor:
        if (crop_shapes == crop_shapes[0]).all():
            found = list(statistics(input_for(trunk, pixel_values.flatten(0, 1))).split(pixel_values.shape[1]))
        else:
            found = [
                statistics(input_for(trunk, crops[:count, :, :height, :width]))
                for crops, (count, height, width) in zip(pixel_values, crop_shapes.tolist(), strict=True)
            ]
        return torch.stack([functional.pad(each, (0, 0, 0, most - len(each))) for each in found])

    name = f"crops {pooling} {backbone_of(trunk).fingerprint()}"
    return Encoder(name, features, lambda: trunk.state_dict().values())


def tile_encoder(model: Any, processor: Any) -> Encoder:
    def features(tile_values: Tensor, image_sizes: Tensor, **_: Tensor) -> Tensor:
        tiles = model.detail.features(tile_values, image_sizes)
        return _TILE_LAYOUT.pack(tiles.statistics, shortfall=tiles.shortfall)

    name = f"tiles {processor.detail_tiles} {processor.tile_size} {backbone_of(model.detail.trunk).fingerprint()}"
    return Encoder(name, features, lambda: model.detail.trunk.state_dict().values(), layout=_TILE_LAYOUT)


def tile_features(packed: Tensor) -> TileFeatures:
    """Convert the output of `tile_encoder` to the detail head's input."""
    tiles = _TILE_LAYOUT.unpack(packed)
    return TileFeatures(tiles.features, tiles.shortfall)
