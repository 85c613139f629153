"""The image processor, which turns pictures into the crops and tiles that the models score."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from transformers.image_processing_utils import BaseImageProcessor, BatchFeature

from .crops import CROP_POLICIES, UNCROPPED, Size, crop_corners
from .devices import is_accelerator, sent
from .errors import InputError
from .image_arrays import check_unit_range, is_array
from .image_collections import split_batch
from .images import load_image
from .tensor_pixels import (
    as_channels_first,
    chosen_cells,
    eight_bits,
    grid_cells,
    out_of_range,
    resized,
    squares,
    taken,
)
from .views import ViewCutter, Views


def _three_channels(pixels: Tensor) -> Tensor:
    if pixels.ndim != 3 or not {pixels.shape[0], pixels.shape[2]} & {1, 3}:
        raise InputError(f"images: a tensor with gradients needs 1 or 3 channels, not shape {tuple(pixels.shape)}")
    check_unit_range(pixels, may_overshoot=True)
    return (pixels if pixels.shape[0] in (1, 3) else pixels.permute(2, 0, 1)).float().clamp(0, 1).expand(3, -1, -1)


def _stacked(tensors: Sequence[Tensor], device: torch.device) -> Tensor:
    if len(tensors) == 1:
        return sent(tensors[0][None], device)
    if len({each.device for each in tensors}) == 1:
        return sent(torch.stack(list(tensors)), device)
    return torch.stack([sent(each, device) for each in tensors])


class QualityImageProcessor(ViewCutter, BaseImageProcessor):
    """Resizes, crops and normalises, the same way every time.

    The result holds `pixel_values` (images, crops, 3, height, width), padded with zeros, and `crop_shapes` (images, 3):
    each image's own count, height and width. With `detail_tiles` it also holds `tile_values` (images, tiles, 3, side,
    side), `tile_boxes` (images, tiles, 4) and `image_sizes` (images, 2). Tensors that require gradients keep them,
    and tensors on a GPU stay there.

    Args:
        crop_policy: `tiles` (spread evenly), `pyiqa` or `paper` (LIQE's two grids), `center`, `whole` (no crop), or
            `area` (no crop, and resized to about `crop_size`² pixels whatever its shape).
        crop_size: the side of a crop. A picture with a shorter side is enlarged to it.
        max_shorter_side: a picture is first shrunk until its shorter side is at most this.
        max_crops: the most crops of one picture.
        image_mean: each channel's mean, on the scale 0 to 1.
        image_std: each channel's standard deviation.
        patch_size: under `area`, both sides are multiples of this.
        detail_tiles: how many tiles are also cut, at the size that `max_shorter_side` leaves, for a detail head.
        tile_size: their side.
        tile_mean: each channel's mean for the tiles, if it is not `image_mean`.
        tile_std: their standard deviation, if it is not `image_std`.
        min_shorter_side: under `area`, the shorter side that a smaller picture is enlarged to, if not `crop_size`.
        resize_in_float: under `area`, resize the whole picture in floating point, for a model that was trained so.
    """

    model_input_names = ["pixel_values", "crop_shapes"]  # noqa: RUF012
    # transformers saves a None only where the class has another default.
    max_shorter_side: int | None = 512

    def __init__(
        self,
        crop_policy: str = "tiles",
        crop_size: int = 224,
        max_shorter_side: int | None = 512,
        max_crops: int = 12,
        image_mean: Sequence[float] = (0.485, 0.456, 0.406),
        image_std: Sequence[float] = (0.229, 0.224, 0.225),
        patch_size: int = 14,
        detail_tiles: int = 0,
        tile_size: int = 160,
        tile_mean: Sequence[float] | None = None,
        tile_std: Sequence[float] | None = None,
        min_shorter_side: int | None = None,
        resize_in_float: bool = False,
        **kwargs: Any,
    ) -> None:
        if crop_policy not in CROP_POLICIES:
            raise InputError(f"crop_policy: {crop_policy!r} is none of {', '.join(CROP_POLICIES)}")
        if detail_tiles and not 2 <= tile_size <= crop_size:
            raise InputError(f"tile_size: {tile_size} must lie between 2 and crop_size, {crop_size}")
        if min_shorter_side and (crop_policy != "area" or (detail_tiles and min_shorter_side < tile_size)):
            raise InputError(f"min_shorter_side: {min_shorter_side} needs the crop_policy area, and room for a tile")
        super().__init__(**kwargs)
        self.crop_policy = crop_policy
        self.crop_size = crop_size
        self.max_shorter_side = max_shorter_side
        self.max_crops = max_crops
        self.image_mean = list(image_mean)
        self.image_std = list(image_std)
        self.patch_size = patch_size
        self.detail_tiles = detail_tiles
        self.tile_size = tile_size
        self.tile_mean = None if tile_mean is None else list(tile_mean)
        self.tile_std = None if tile_std is None else list(tile_std)
        self.min_shorter_side = min_shorter_side
        self.resize_in_float = resize_in_float

    def preprocess(self, images: Any, return_tensors: str | None = "pt") -> BatchFeature:
        is_batch = isinstance(images, Tensor) and images.ndim == 4
        sources = list(images) if is_batch and images.requires_grad else split_batch(images)
        views = self._views_on_their_device(sources) if is_batch else None
        batch = self.collate(views or [self.views(source) for source in sources])
        return BatchFeature(dict(batch.to("cpu")), tensor_type="np") if return_tensors == "np" else batch

    def resized(self, source: Any) -> Tensor:
        """The picture at the size that crops are cut from: (3, height, width), 8-bit."""
        return torch.from_numpy(np.array(self.scaled(load_image(source)))).permute(2, 0, 1)

    def views(self, source: Any) -> Views:
        """The sub-images of one picture, as tensors."""
        if isinstance(source, Tensor) and source.requires_grad:
            return self._views_with_gradients(source)
        if on_device := self._views_on_their_device([source]):
            return on_device[0]
        fields = vars(super().views(source)).values()
        return Views(*cast(Any, (torch.from_numpy(each) if is_array(each) else each for each in fields)))

    def _views_on_their_device(self, sources: Sequence[Any]) -> list[Views] | None:
        """Cut views from same-sized tensors on an accelerator. Returns None if the Pillow path is needed."""
        pictures: list[Any] = [as_channels_first(each) for each in sources]
        if not pictures or pictures[0] is None or not is_accelerator(pictures[0].device) or sources[0].requires_grad:
            return None
        pixels = torch.stack(pictures)
        return None if out_of_range(pixels).any() else self.views_of_batch(eight_bits(pixels))

    def scaled_batch(self, pixels: Tensor) -> Tensor:
        """8-bit pictures (images, 3, height, width) at the size that crops are cut from."""
        return resized(pixels, self._target_size((pixels.shape[2], pixels.shape[3])), self._filter())

    def views_of_batch(self, pixels: Tensor) -> list[Views]:
        """Compute `views` for a batch of 8-bit pictures on their own device."""
        scaled = self.scaled_batch(pixels)
        size = (scaled.shape[2], scaled.shape[3])
        if self.crop_policy in UNCROPPED:
            crops = resized(scaled, self._uncropped_size(size), self._filter(), in_float=self.resize_in_float)[:, None]
        else:
            corners = crop_corners(self.crop_policy, size, self.crop_size, self.max_crops)
            crops = squares(scaled, corners, self.crop_size)
        if not self.detail_tiles:
            return [Views(each) for each in crops]
        full_size = (pixels.shape[2], pixels.shape[3])
        return [
            Views(own, tiles, boxes, full_size) for own, tiles, boxes in zip(crops, *self._tiles(scaled), strict=True)
        ]

    def _tiles(self, scaled: Tensor) -> tuple[Tensor, Tensor]:
        """The tiles of a batch, and their boxes."""
        size, side = (scaled.shape[2], scaled.shape[3]), self.tile_size
        chosen = chosen_cells(grid_cells(eight_bits(scaled.detach()), side), self.detail_tiles)
        tops, lefts = (range(length % side // 2, length - side + 1, side) for length in size)
        boxes = sent(torch.from_numpy(self._boxes(list(product(tops, lefts)), size)), scaled.device)
        return taken(grid_cells(scaled, side), chosen), boxes[chosen]

    def cut(self, pixels: Tensor) -> Tensor:
        """The crops of what `resized` gave."""
        size = (pixels.shape[1], pixels.shape[2])
        if self.crop_policy in UNCROPPED:
            return self._interpolated(pixels, self._uncropped_size(size))[None]
        corners = crop_corners(self.crop_policy, size, self.crop_size, self.max_crops)
        return squares(pixels[None], corners, self.crop_size)[0]

    def collate(self, pictures: Sequence[Views | Tensor], device: torch.device | None = None) -> BatchFeature:
        """Normalise several pictures' views, or their crops alone, and join them into a model's input.

        They are sent to `device` first, as 8 bits. Unless given, it is an accelerator that any of them is on.
        """
        if not pictures:
            raise InputError("images: the list is empty")
        # Test for `Tensor` and not `Views`, because remote code has its own copy of that class.
        views: list[Any] = [Views(each) if isinstance(each, Tensor) else each for each in pictures]
        device = device or max((each.crops.device for each in views), key=is_accelerator)
        crops = self._padded([each.crops for each in views], device, self.image_mean, self.image_std)
        inputs = dict(zip(self.model_input_names, crops, strict=True))
        if views[0].tiles is not None:
            inputs["tile_values"] = self._padded([each.tiles for each in views], device, *self.tile_normalisation())[0]
            inputs["tile_boxes"] = _stacked([each.tile_boxes for each in views], device)
            inputs["image_sizes"] = sent(torch.tensor([each.size for each in views]), device)
        return BatchFeature(inputs)

    def _padded(
        self, crops: Sequence[Tensor], device: torch.device, *normalisation: Sequence[float]
    ) -> tuple[Tensor, Tensor]:
        shapes = torch.tensor([[each.shape[0], *each.shape[2:]] for each in crops])
        count, height, width = shapes.amax(0).tolist()
        # Flatten each row of pixels, so that the arithmetic is vectorised along rows and not along three channels.
        mean, std = (sent(torch.tensor(values).repeat(width), device) for values in normalisation)
        batch = torch.zeros(len(crops), count, height, width * 3, device=device)
        # An accelerator normalises all pictures of one shape together. A CPU is faster with one, which fits its cache.
        parts, together = defaultdict(list), is_accelerator(device)
        for index, each in enumerate(crops):
            parts[(each.shape, each.dtype) if together else index].append(index)
        for members in parts.values():
            rows = _stacked([crops[index] for index in members], device).permute(0, 1, 3, 4, 2).flatten(3)
            rows = rows.float() if rows.is_floating_point() else rows.float().div_(255)
            length = rows.shape[3]
            places = sent(torch.tensor(members), device) if members[1:] else slice(members[0], members[0] + 1)
            batch[places, : rows.shape[1], : rows.shape[2], :length] = (rows - mean[:length]) / std[:length]
        return batch.unflatten(3, (width, 3)).permute(0, 1, 4, 2, 3), sent(shapes, device)

    def _interpolated(self, pixels: Tensor, size: Size) -> Tensor:
        if size == pixels.shape[1:]:
            return pixels
        result = functional.interpolate(pixels[None], size, mode=self._filter().name.lower(), antialias=True)[0]
        return result.clamp(0, 1) if result.is_floating_point() and self.crop_policy == "area" else result

    def _views_with_gradients(self, source: Tensor) -> Views:
        original = _three_channels(source)
        pixels = self._interpolated(original, self._target_size((original.shape[1], original.shape[2])))
        if not self.detail_tiles:
            return Views(self.cut(pixels))
        tiles, boxes = self._tiles(pixels[None])
        return Views(self.cut(pixels), tiles[0], boxes[0], (original.shape[1], original.shape[2]))
