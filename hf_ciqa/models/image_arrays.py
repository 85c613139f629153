"""Arrays and tensors as images: which axis holds the channels, and what range the values have."""

from typing import Any

import numpy as np
from PIL import Image

from .errors import InputError
from .image_depth import WARNING, bits_used, depth_to_read, eight_bits_of

# Resampling and half precision overshoot 0 and 1 a little.
RANGE_TOLERANCE = 0.01
# A generative model overshoots further, but only in a few pixels. Images scaled to ±1 or standardised do so in many.
MOST_OVERSHOOT, MEAN_OVERSHOOT = 0.5, 0.05


class ImageError(InputError):
    """An image that cannot be scored. `cause` is the message without the image's name."""

    def __init__(self, cause: str, name: str | None = None) -> None:
        self.cause = " ".join(cause.split())
        shown = name if name is None or name.isprintable() else repr(name)
        super().__init__(f"{shown}: {self.cause}" if shown else self.cause)


def is_array(value: Any) -> bool:
    # NumPy's strings have both attributes, and are paths.
    return hasattr(value, "__array__") and hasattr(value, "ndim") and not isinstance(value, str | bytes)


def check_unit_range(values: Any, *, may_overshoot: bool = False) -> None:
    """Refuse a floating-point array or tensor whose values do not lie between 0 and 1, or nearly so."""
    if 0 in values.shape:
        raise ImageError(f"the array of shape {tuple(values.shape)} has no pixels")
    values = values.detach() if hasattr(values, "detach") else values
    low, high = float(values.min()), float(values.max())
    if not (np.isfinite(low) and np.isfinite(high)):
        raise ImageError("the pixels hold NaN or infinity, so their range cannot be told")
    overshoot = max(-low, high - 1)
    if overshoot > RANGE_TOLERANCE and not (
        may_overshoot and overshoot <= MOST_OVERSHOOT and abs(values - values.clip(0, 1)).mean() <= MEAN_OVERSHOOT
    ):
        raise ImageError(
            f"floating-point pixels run from {low:.3g} to {high:.3g}, so their range cannot be told; "
            "scale them to 0–1, or pass 8-bit or 16-bit integers"
        )


def to_8_bits(values: np.ndarray, *, may_overshoot: bool = False) -> np.ndarray:
    if values.dtype.kind == "u" and values.dtype.itemsize <= 2:
        # The high byte is what Pillow keeps of 16-bit colour files.
        return values if values.dtype.itemsize == 1 else (values >> 8).astype(np.uint8)
    if values.dtype.kind == "b":
        return values.astype(np.uint8) * 255
    if values.dtype.kind == "f":
        check_unit_range(values, may_overshoot=may_overshoot)
        scaled = np.multiply(values, 255, dtype=np.float32)
        return scaled.clip(0, 255, out=scaled).round(out=scaled).astype(np.uint8)
    if values.dtype.kind not in "iu":
        raise ImageError(f"an array of {values.dtype} is not an image")
    low, high = int(values.min()), int(values.max())
    if low < 0 or high > 255:
        raise ImageError(
            f"{values.dtype} pixels run from {low} to {high}, so their range cannot be told; "
            "pass uint8, uint16 or floats from 0 to 1"
        )
    return values.astype(np.uint8)


def _channels_last(values: np.ndarray, *, prefer_first: bool) -> np.ndarray:
    if values.ndim == 3 and values.size:
        first, last = values.shape[0], values.shape[2]
        if first <= 4 and last <= 4:
            # Either axis could be the channels. Prefer one of size 3, and otherwise follow the array library's
            # convention.
            channels_first = first == 3 if (first == 3) != (last == 3) else prefer_first
            return values.transpose(1, 2, 0) if channels_first else values
        if min(first, last) <= 4:
            return values.transpose(1, 2, 0) if first <= 4 else values
    if values.ndim == 2 and values.size:
        return values[:, :, None]
    raise ImageError(
        f"an array of shape {values.shape} is not one image; give H×W, H×W×C or C×H×W with 1 to 4 channels"
    )


def array_to_image(array: Any, bit_depth: int | None = None) -> Image.Image:
    """An 8-bit grey or RGB image, with or without alpha, from an array or tensor."""
    is_tensor = hasattr(array, "detach")
    if is_tensor:
        array = array.detach().cpu()
        array = (array.float() if array.is_floating_point() else array).numpy()
    values, warning = _channels_last(np.asarray(array), prefer_first=is_tensor), None
    if bit_depth and values.dtype.kind in "iu" and values.min() >= 0 and 255 < int(values.max()) < 2**bit_depth:
        values = values.astype(np.uint16)  # torch users often store 16-bit samples in signed types.
    if values.dtype.kind == "u" and values.dtype.itemsize == 2:
        depth, warning = depth_to_read(bits_used(values), bit_depth)
        values = eight_bits_of(values, depth)
    values = to_8_bits(values, may_overshoot=True)
    image = Image.fromarray(values[:, :, 0] if values.shape[2] == 1 else values)
    image.info = {WARNING: warning} if warning else {}
    return image
