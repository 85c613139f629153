"""From pictures to the sub-images that every model scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional
from transformers.image_processing_utils import BaseImageProcessor, BatchFeature

from .crops import CROP_POLICIES, Size, crop_corners, resized_size
from .errors import InputError
from .images import check_unit_range, load_image, split_batch


class QualityImageProcessor(BaseImageProcessor):
    """Resizes, crops and normalises, the same way every time.

    `crop_policy` is `tiles` (spread evenly), `pyiqa` or `paper` (LIQE's two grids), `center`, or `whole` (no crop).
    A picture is shrunk until its shorter side is at most `max_shorter_side`, and enlarged until it is at least
    `crop_size`. The result holds `pixel_values` (images, crops, 3, height, width), padded with zeros, and
    `crop_shapes` (images, 3): each image's own count, height and width. Tensors that require gradients keep them.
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
        **kwargs: Any,
    ) -> None:
        if crop_policy not in CROP_POLICIES:
            raise InputError(f"crop_policy: {crop_policy!r} is none of {', '.join(CROP_POLICIES)}")
        super().__init__(**kwargs)
        self.crop_policy = crop_policy
        self.crop_size = crop_size
        self.max_shorter_side = max_shorter_side
        self.max_crops = max_crops
        self.image_mean = list(image_mean)
        self.image_std = list(image_std)

    def preprocess(self, images: Any, return_tensors: str | None = "pt") -> BatchFeature:
        is_batch_with_gradients = isinstance(images, Tensor) and images.requires_grad and images.ndim == 4
        sources = list(images) if is_batch_with_gradients else split_batch(images)
        batch = self.collate([self.crops(source) for source in sources])
        return BatchFeature(dict(batch), tensor_type="np") if return_tensors == "np" else batch

    def scaled(self, image: Image.Image) -> Image.Image:
        """A decoded picture at the size that crops are cut from."""
        height, width = self._target_size((image.height, image.width))
        return image if (width, height) == image.size else image.resize((width, height), Image.Resampling.BILINEAR)

    def resized(self, source: Any) -> Tensor:
        """The picture at the size that crops are cut from: (3, height, width), 8-bit unless it carries gradients."""
        if isinstance(source, Tensor) and source.requires_grad:
            return self._resized_with_gradients(source)
        return torch.from_numpy(np.array(self.scaled(load_image(source)))).permute(2, 0, 1)

    def crops(self, source: Any) -> Tensor:
        """The sub-images of one picture: (crops, 3, height, width), not yet normalised."""
        if self.crop_policy == "whole" or (isinstance(source, Tensor) and source.requires_grad):
            return self.cut(self.resized(source))
        # The same as `cut`, without a second copy of a picture that may be far larger than its crops.
        image, side = self.scaled(load_image(source)), self.crop_size
        corners = crop_corners(self.crop_policy, (image.height, image.width), side, self.max_crops)
        crops = [np.asarray(image.crop((left, top, left + side, top + side))) for top, left in corners]
        return torch.from_numpy(np.stack(crops)).permute(0, 3, 1, 2)

    def cut(self, pixels: Tensor) -> Tensor:
        """The sub-images of what `resized` gave."""
        if self.crop_policy == "whole":
            return pixels[None]
        side = self.crop_size
        corners = crop_corners(self.crop_policy, (pixels.shape[1], pixels.shape[2]), side, self.max_crops)
        # Channels stay last in memory, which is how the convolutions want them.
        rows = pixels.permute(1, 2, 0)
        return torch.stack([rows[top : top + side, left : left + side] for top, left in corners]).permute(0, 3, 1, 2)

    def collate(self, crops: Sequence[Tensor]) -> BatchFeature:
        """Normalise several pictures' sub-images and join them into a model's input."""
        if not crops:
            raise InputError("images: the list is empty")
        shapes = torch.tensor([[len(each), *each.shape[2:]] for each in crops])
        count, height, width = shapes.amax(0).tolist()
        device = crops[0].device
        # Whole rows of pixels, so that the arithmetic runs along them and not along three channels.
        mean, std = (torch.tensor(values, device=device).repeat(width) for values in (self.image_mean, self.image_std))
        batch = torch.zeros(len(crops), count, height, width * 3, device=device)
        for index, each in enumerate(crops):
            rows = each.permute(0, 2, 3, 1).flatten(2)
            rows = rows if rows.is_floating_point() else rows.float().div_(255)
            length = rows.shape[2]
            batch[index, : len(rows), : rows.shape[1], :length] = (rows - mean[:length]) / std[:length]
        pixel_values = batch.unflatten(3, (width, 3)).permute(0, 1, 4, 2, 3)
        return BatchFeature({"pixel_values": pixel_values, "crop_shapes": shapes})

    def _target_size(self, size: Size) -> Size:
        return resized_size(size, self.crop_size, self.max_shorter_side, whole=self.crop_policy == "whole")

    def _resized_with_gradients(self, pixels: Tensor) -> Tensor:
        if pixels.ndim != 3 or not {pixels.shape[0], pixels.shape[2]} & {1, 3}:
            raise InputError(f"images: a tensor with gradients needs 1 or 3 channels, not shape {tuple(pixels.shape)}")
        check_unit_range(pixels)
        pixels = (pixels if pixels.shape[0] in (1, 3) else pixels.permute(2, 0, 1)).float().expand(3, -1, -1)
        size = self._target_size((pixels.shape[1], pixels.shape[2]))
        if size == pixels.shape[1:]:
            return pixels
        return functional.interpolate(pixels[None], size, mode="bilinear", antialias=True)[0]
