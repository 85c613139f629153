"""Distortion names: each set's own, and the eleven classes of LIQE's prompts."""

KADID_TYPES = (
    "01 gaussian blur",
    "02 lens blur",
    "03 motion blur",
    "04 color diffusion",
    "05 color shift",
    "06 color quantization",
    "07 color saturation (hsv)",
    "08 color saturation (lab)",
    "09 jpeg2000 compression",
    "10 jpeg compression",
    "11 white noise",
    "12 white noise in color components",
    "13 impulse noise",
    "14 multiplicative noise",
    "15 denoise",
    "16 brighten",
    "17 darken",
    "18 mean shift",
    "19 jitter",
    "20 non-eccentricity patch",
    "21 pixelate",
    "22 quantization",
    "23 color block",
    "24 high sharpen",
    "25 contrast change",
)

TID2013_TYPES = (
    "01 additive gaussian noise",
    "02 noise in color components",
    "03 spatially correlated noise",
    "04 masked noise",
    "05 high frequency noise",
    "06 impulse noise",
    "07 quantization noise",
    "08 gaussian blur",
    "09 denoising",
    "10 jpeg",
    "11 jpeg2000",
    "12 jpeg transmission errors",
    "13 jpeg2000 transmission errors",
    "14 non-eccentricity pattern noise",
    "15 local block-wise distortions",
    "16 mean shift",
    "17 contrast change",
    "18 color saturation",
    "19 multiplicative gaussian noise",
    "20 comfort noise",
    "21 lossy compression of noisy images",
    "22 color quantization with dither",
    "23 chromatic aberrations",
    "24 sparse sampling and reconstruction",
)


def _kadid(*numbers: int) -> tuple[str, ...]:
    return tuple(KADID_TYPES[number - 1] for number in numbers)


# As in the LIQE authors' label files, surprises included: fast fading is noise, colour shift is blur,
# and sharpening is contrast.
_MEMBERS = {
    "jpeg2000 compression": _kadid(9),
    "jpeg compression": _kadid(10),
    "noise": (
        *_kadid(11, 12, 13, 14, 15),
        *("white noise", "white with color", "impulse", "multiplicative", "white noise with denoise"),
        *("fnoise", "pink noise", "realistic noise", "fast fading"),
    ),
    "blur": (*_kadid(1, 2, 3, 5), "gaussian blur", "lens", "motion", "shifting", "realistic blur"),
    "color": (*_kadid(4, 7, 8), "diffusion", "oversaturation", "desaturation"),
    "contrast": (*_kadid(24, 25), "sharpness", "realistic contrast change"),
    "overexposure": (*_kadid(16), "brighten"),
    "underexposure": (*_kadid(17), "darken"),
    "spatial": (*_kadid(19, 20, 21, 23), "jitter", "noneccentricity patch", "pixelate", "color blocking"),
    "quantization": (*_kadid(6, 22), "color quantization"),
    "other": (*_kadid(18), "shifting the mean", "other realistic"),
}
_CLASS_OF = {fine: name for name, members in _MEMBERS.items() for fine in (name, *members)}


def liqe_distortion(fine: str | None) -> str | None:
    """The class in LIQE's prompts that a fine type belongs to; None for no type, or one that LIQE gave no class.

    >>> liqe_distortion("03 motion blur")
    'blur'
    """
    return _CLASS_OF.get(fine.strip().lower().replace("_", " ")) if fine else None
