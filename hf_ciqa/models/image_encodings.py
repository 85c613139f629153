"""Chooses which of a file's colour tags to apply: code points (`nclx`, `cICP`), an ICC profile, `gAMA` or `cHRM`."""

import io
import struct
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image, ImageCms

from .image_colours import transform_to_srgb
from .image_header import Header
from .image_light import SRGB_PRIMARIES, Curve, Encoding, from_hlg, from_pq, from_srgb, matrix_to_srgb

_D65, _C = (0.3127, 0.3290), (0.310, 0.316)
_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)
# By ITU-T H.273, in which 2 is "unspecified". Some writers say that with 0.
_PRIMARIES = {
    **dict.fromkeys((0, 1, 2), SRGB_PRIMARIES),
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, *_C),
    5: (0.64, 0.33, 0.29, 0.60, 0.15, 0.06, *_D65),
    **dict.fromkeys((6, 7), (0.630, 0.340, 0.310, 0.595, 0.155, 0.070, *_D65)),
    8: (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_C),
    9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65),
    10: (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3),
    11: (*_P3, 0.314, 0.351),
    12: (*_P3, *_D65),
    22: (0.630, 0.340, 0.295, 0.605, 0.155, 0.077, *_D65),
}
_CURVES: dict[int, Curve] = {
    # Video's curves and a gamma of 2.2 are meant for the same screens as sRGB's, and are shown as it is.
    **dict.fromkeys((0, 1, 2, 4, 6, 7, 11, 12, 13, 14, 15), from_srgb),
    5: lambda signal: signal**2.8,
    8: lambda signal: signal,
    16: from_pq,
    17: lambda signal: signal**2.6 * 52.37 / 48,
    18: from_hlg,
}
_HDR = (16, 18)
# A profile that maps adjacent 8-bit levels this far apart must be applied with more than 8 bits.
_STEEP_LEVELS = 3
_AS_SRGB = "so it was read as sRGB"


def encoding_of(image: Image.Image, header: Header, *, is_deep: bool) -> tuple[Encoding | None, str | None]:
    """Return the encoding, or None if `to_srgb` can handle the image, and a warning if it cannot be converted."""
    profile = image.info.get("icc_profile")
    profile = profile if profile and isinstance(profile, bytes) else None
    # PNG ranks code points above a profile, and the others below. But a profile cannot describe HDR.
    for points in (header.code_points, profile and _code_points_in(profile)):
        is_binding = points is header.code_points and (image.format == "PNG" or profile is None)
        if points and (is_binding or points[1] in _HDR) and image.mode not in ("CMYK", "LAB"):
            encoding, warning = _by_code_points(*points, header.is_narrow_range)
            if profile is None:
                return encoding, warning
            if warning is None:  # If the code points are unknown, fall back on the profile.
                return encoding or (Encoding() if transform_to_srgb(profile) else None), None
    if profile is None:
        return (None, None) if "srgb" in image.info else _by_gamma(image.info)
    if not (space := _colour_space(profile)):
        return None, f"colour: its profile is damaged, {_AS_SRGB}"
    if image.format == "JXL" and space == "CMYK" and image.mode != "CMYK":
        return None, "colour: the black ink of a CMYK JPEG XL file cannot be read, and was left out"
    is_grey = space == "GRAY" and image.mode in ("L", "LA")
    return _by_steep_profile(profile) if is_deep or is_grey else None, None


@lru_cache(maxsize=32)
def _colour_space(profile: bytes) -> str:
    try:
        return ImageCms.ImageCmsProfile(io.BytesIO(profile)).profile.xcolor_space.strip()
    except (OSError, ValueError, ImageCms.PyCMSError):
        return ""


def _unless_srgb(curve: Curve, primaries: Any, is_narrow_range: bool = False) -> Encoding | None:
    matrix = matrix_to_srgb(primaries) if primaries != SRGB_PRIMARIES else None
    is_srgb = curve is from_srgb and matrix is None and not is_narrow_range
    return None if is_srgb else Encoding(curve, matrix, is_narrow_range)


def _by_code_points(primaries: int, transfer: int, is_narrow_range: bool) -> tuple[Encoding | None, str | None]:
    if primaries not in _PRIMARIES or transfer not in _CURVES:
        return None, f"colour: primaries {primaries} with transfer function {transfer} cannot be converted, {_AS_SRGB}"
    return _unless_srgb(_CURVES[transfer], _PRIMARIES[primaries], is_narrow_range), None


def _code_points_in(profile: bytes) -> tuple[int, int] | None:
    """From ICC 4.4's `cicp` tag, by which JPEG XL, JPEG and TIFF files say that they are HDR."""
    for entry in range(132, min(132 + 12 * int.from_bytes(profile[128:132]), len(profile) - 11), 12):
        tag, start = struct.unpack_from(">4sI", profile, entry)
        if tag == b"cicp" and start + 10 <= len(profile):
            return profile[start + 8], profile[start + 9]
    return None


def _by_gamma(info: dict[Any, Any]) -> tuple[Encoding | None, str | None]:
    gamma, points = info.get("gamma", 1 / 2.2), info.get("chromaticity")
    if not isinstance(gamma, float):
        return None, None
    try:
        if not 0.05 < gamma < 10 or (points and points[1] <= 0):
            raise ValueError
        # Like libpng, take a gamma within 5% of 1/2.2 for the screen's own.
        curve = from_srgb if abs(gamma * 2.2 - 1) <= 0.05 else lambda signal: signal ** (1 / gamma)
        return _unless_srgb(curve, (*points[2:], *points[:2]) if points else SRGB_PRIMARIES), None
    except (ValueError, IndexError):
        return None, f"colour: its gamma or chromaticities are impossible, {_AS_SRGB}"


@lru_cache(maxsize=32)
def _by_steep_profile(profile: bytes) -> Encoding | None:
    """Extract the tone curve of a near-linear profile, because Pillow loses the shadows when it applies one.

    Pillow would cut the samples to 8 bits first, and LittleCMS's fast path for grey joins only a few points of it.
    """
    source, srgb = ImageCms.ImageCmsProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
    if (usual := transform_to_srgb(profile)) is None or not source.profile.is_matrix_shaper:
        return None
    exact = ImageCms.buildTransform(source, srgb, usual.input_mode, "RGB", flags=ImageCms.Flags.NOOPTIMIZE)
    ramp = Image.frombytes("L", (256, 1), bytes(range(256))).convert(usual.input_mode)
    levels = np.asarray(exact.apply(ramp), float)[0, :, 1]
    if np.diff(levels).max() < _STEEP_LEVELS:
        return None
    matrix = np.linalg.solve(_colorants(srgb), _colorants(source.profile)) if usual.input_mode == "RGB" else None
    return Encoding(lambda signal: np.interp(signal, np.linspace(0, 1, 256), from_srgb(levels / 255)), matrix)


def _colorants(profile: Any) -> np.ndarray:
    return np.transpose([profile.red_colorant[0], profile.green_colorant[0], profile.blue_colorant[0]])
