"""Cuts a picture's views (its crops and tiles) without torch or transformers, so all back ends share them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from .crops import UNCROPPED, Corner, Size, area_size, crop_corners, resized_size
from .image_resizing import resized, resized_in_float
from .images import load_image
from .tiles import detail_corners


@dataclass
class Views:
    """Arrays or tensors, not yet normalised: 8-bit unless they carry gradients."""

    crops: Any  # (crops, 3, height, width)
    tiles: Any = None  # (tiles, 3, side, side)
    tile_boxes: Any = None  # (tiles, 4): left, top, right and bottom, as shares of the width and height
    size: Size | None = None  # before any resizing


def cut_squares(image: Image.Image, corners: Sequence[Corner], side: int) -> np.ndarray:
    # Crop each square separately, which avoids copying a picture that may be far larger than they are.
    parts = [np.asarray(image.crop((left, top, left + side, top + side))) for top, left in corners]
    return np.stack(parts).transpose(0, 3, 1, 2)


class ViewCutter:
    """`QualityImageProcessor` documents the settings."""

    crop_policy: str
    crop_size: Any  # an int; transformers' base class takes it for a dict
    max_shorter_side: int | None
    max_crops: int
    patch_size: int
    detail_tiles: int
    tile_size: int
    image_mean: Any
    image_std: Any
    tile_mean: list[float] | None = None
    tile_std: list[float] | None = None
    min_shorter_side: int | None = None
    resize_in_float: bool = False

    def tile_normalisation(self) -> tuple[list[float], list[float]]:
        """The mean and the standard deviation that tiles are normalised with."""
        return self.tile_mean or self.image_mean, self.tile_std or self.image_std

    def scaled(self, image: Image.Image) -> Image.Image:
        """A decoded picture at the size that crops are cut from."""
        return resized(image, self._target_size((image.height, image.width)), self._filter())

    def views(self, source: Any) -> Views:
        """The sub-images of one picture, as arrays."""
        original = load_image(source)
        image = self.scaled(original)
        size = (image.height, image.width)
        if self.crop_policy == "area" and self.resize_in_float:
            crops = resized_in_float(image, self._uncropped_size(size), self._filter())[None]
        elif self.crop_policy in UNCROPPED:
            crops = np.array(resized(image, self._uncropped_size(size), self._filter())).transpose(2, 0, 1)[None]
        else:
            corners = crop_corners(self.crop_policy, size, self.crop_size, self.max_crops)
            crops = cut_squares(image, corners, self.crop_size)
        if not self.detail_tiles:
            return Views(crops)
        corners = detail_corners(np.asarray(image.getchannel("G")), self.tile_size, self.detail_tiles)
        tiles = cut_squares(image, corners, self.tile_size)
        return Views(crops, tiles, self._boxes(corners, size), original.size[::-1])

    def _filter(self) -> Image.Resampling:
        # The bilinear filter softens a picture about as much as the mildest blur that a detail head is to find.
        return Image.Resampling.BICUBIC if self.crop_policy == "area" else Image.Resampling.BILINEAR

    def _target_size(self, size: Size) -> Size:
        smallest = self.min_shorter_side or self.crop_size
        return resized_size(size, smallest, self.max_shorter_side, whole=self.crop_policy == "whole")

    def _uncropped_size(self, size: Size) -> Size:
        return area_size(size, self.crop_size, self.patch_size) if self.crop_policy == "area" else size

    def _boxes(self, corners: Sequence[Corner], size: Size) -> np.ndarray:
        boxes = [(left, top, left + self.tile_size, top + self.tile_size) for top, left in corners]
        return np.array(boxes, np.float32) / np.array(size[::-1] * 2, np.float32)
