"""`hf-ciqa export`."""

from pathlib import Path
from typing import Annotated

import typer

from ...models.errors import InputError
from ...scoring.backends.requirements import require_packages
from ...zoo.checkpoints import DEFAULT_MODEL
from ..options import ModelOption

CALIBRATION_PHOTOS = 32


def export(
    output: Annotated[Path, typer.Option("--output", help="The file to write, ending in .onnx.")],
    model: ModelOption = DEFAULT_MODEL,
    int8: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help=f"Quantise to 8 bits (changes scores), using up to {CALIBRATION_PHOTOS} photos in this folder.",
        ),
    ] = None,
) -> None:
    """Write a model as one ONNX file that scores an RGB image of any size."""
    if output.suffix.lower() != ".onnx" or output.is_dir():
        raise InputError(f"{output}: the output must be a file whose name ends in .onnx")
    require_packages("export", "onnx", "onnxruntime", "onnxscript")
    photos = None if int8 is None else _calibration_photos(int8)

    from ...convert.onnx_export import export_onnx
    from ...zoo.loading import load

    errors = [abs(each) for each in export_onnx(*load(model, device="cpu"), output, int8_photos=photos)]
    check = f"Its scores are within {max(errors):.4f} of the model's on {len(errors)} test pictures."
    if photos:
        mean = sum(errors) / len(errors)
        check = (
            f"int8 moved the scores of {len(errors)} photos by {mean:.3f} on average, and {max(errors):.3f} at most."
        )
    typer.echo(f"Wrote {output} ({output.stat().st_size / 1e6:.1f} MB). {check}", err=True)


def _calibration_photos(folder: Path) -> list[str]:
    """Readable images, spread evenly through a folder."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; --int8 takes a folder of photos like those that will be scored")

    from ...models.images import ImageError, load_image
    from ...scoring.jobs.image_sources import find_images

    found = list(find_images(folder))
    count = min(len(found), CALIBRATION_PHOTOS)
    photos = []
    for path in (found[index * len(found) // count] for index in range(count)):
        try:
            load_image(path)
            photos.append(path)
        except ImageError as error:
            typer.echo(f"warning: left out {error}", err=True)
    if not photos:
        raise InputError(f"{folder}: holds no readable image to calibrate int8 on")
    return photos
