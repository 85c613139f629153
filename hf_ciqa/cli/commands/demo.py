"""`hf-ciqa demo`."""

from importlib.util import find_spec
from pathlib import Path

import typer

from ...models.errors import InputError
from ...scoring.jobs.formats import Format, header, record
from ...zoo.catalog import DESCRIPTIONS
from ...zoo.checkpoints import DEFAULT_MODEL
from ..options import DeviceOption, DtypeOption, ModelOption
from ..progress import announce_precision, say

PHOTO_CREDIT = "china.jpg from scikit-learn, by danielbuechele (CC BY 2.0)"
_VERSIONS = {
    "slightly blurred": ("gaussian_blur", 0.1),
    "very blurred": ("gaussian_blur", 0.9),
    "slightly noisy": ("white_noise", 0.3),
    "very noisy": ("white_noise", 0.9),
    "compressed": ("jpeg", 0.5),
    "heavily compressed": ("jpeg", 0.95),
}


def demo(model: ModelOption = DEFAULT_MODEL, dtype: DtypeOption = None, device: DeviceOption = None) -> None:
    """Score a real photo, and blurred, noisy and compressed versions of it."""
    from ...models.images import load_image
    from ...scoring.jobs.scorer import Scorer

    photo = load_image(_photo_path())
    say(f"Model: {model}" + (f" ({DESCRIPTIONS[model]})" if model in DESCRIPTIONS else ""))
    say(f"Photo: {PHOTO_CREDIT}")
    announce_precision(dtype)
    scorer = Scorer(model, device=device, dtype=dtype and dtype.value)

    import numpy as np

    from ...data.synthetic.distortions import distort

    images = {"the photo": photo}
    for name, (distortion, strength) in _VERSIONS.items():
        images[name] = distort(photo, distortion, strength, np.random.default_rng(0))
    typer.echo(header(Format.table, scorer.columns).replace("path", "image"), nl=False)
    for name, row in zip(images, scorer.score(images.values()), strict=True):
        typer.echo(
            record(Format.table, scorer.columns, {**dict.fromkeys(scorer.columns), **row, "path": name}), nl=False
        )
    say("Scores run from 1 (bad) to 5 (excellent). For your own: hf-ciqa score photos/ --report report.html")


def _photo_path() -> Path:
    # Found without importing scikit-learn, which takes a second.
    package = find_spec("sklearn")
    if package is None or package.origin is None:
        raise InputError("the demo's photo comes with scikit-learn, which is not installed")
    return Path(package.origin).parent / "datasets" / "images" / "china.jpg"
