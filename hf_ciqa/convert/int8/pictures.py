"""Pictures to calibrate on where the user gives none, made from the sample photos of our dependencies."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image
from sklearn.datasets import load_sample_images

from ...data.synthetic.distortions import distort

_DISTORTIONS = (
    None, "gaussian_blur", "white_noise", "jpeg", None, "underexposure", "motion_blur", "overexposure",
    "oversaturation", "sensor_noise", "low_contrast", "halos", None,
)  # fmt: skip


def sample_pictures(count: int, seed: int) -> Iterator[Image.Image]:
    """Parts of the photos, turned, recoloured and damaged. Another seed gives other pictures."""
    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as portrait:
        photos = [*load_sample_images().images, np.asarray(portrait)]
    rng = np.random.default_rng(seed)
    for _, photo, distortion in zip(range(count), cycle(photos), cycle(_DISTORTIONS)):
        height, width = (int(side * rng.uniform(0.6, 1)) for side in photo.shape[:2])
        top, left = rng.integers(photo.shape[0] - height + 1), rng.integers(photo.shape[1] - width + 1)
        part = np.rot90(photo[top : top + height, left : left + width], rng.choice([0, 0, 1, 2]))
        picture = Image.fromarray(part[..., rng.permutation(3)] if rng.random() < 0.5 else part)
        yield distort(picture, distortion, rng.uniform(0.1, 0.7), rng) if distortion else picture
