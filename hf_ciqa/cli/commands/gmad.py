"""`hf-ciqa gmad`."""

import json
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...models.errors import InputError
from ...scoring.jobs.formats import FORMAT_VERSION, same_model
from ...scoring.plain_text import printable
from ...zoo.catalog import DESCRIPTIONS
from ...zoo.checkpoints import DEFAULT_MODEL
from ..options import DeviceOption, DtypeOption, MaxPixelsOption, ModelOption
from ..progress import Progress, announce_precision, quiet_decoders, say

if TYPE_CHECKING:
    from ...scoring.jobs.scorer import Scorer

# Large and hardly compressed, since the reader judges these pictures' quality.
_PICTURE_SIDE = 1024
_PICTURE_QUALITY = 97


class PairFormat(StrEnum):
    table = "table"
    jsonl = "jsonl"


def gmad(
    paths: Annotated[list[str], typer.Argument(metavar="PATH", help="Folders or files. More images work better.")],
    model: ModelOption = DEFAULT_MODEL,
    against: Annotated[str, typer.Option(help="The other model.")] = "lwf-kg-r18",
    output: Annotated[Path, typer.Option("--output", "-o", help="The page of pairs.")] = Path("gmad.html"),
    levels: Annotated[int, typer.Option(min=1, help="The number of equally large quality bands.")] = 2,
    pairs: Annotated[int, typer.Option(min=1, help="The number of pairs in each band, for each model.")] = 2,
    tolerance: Annotated[float, typer.Option(min=0, help="Scores this close count as alike.")] = 0.1,
    form: Annotated[PairFormat, typer.Option("--format")] = PairFormat.table,
    dtype: DtypeOption = None,
    device: DeviceOption = None,
    max_pixels: MaxPixelsOption = None,
) -> None:
    """Find pairs of images that one model scores alike and another scores far apart (the gMAD competition)."""
    from ...models.images import MAX_PIXELS
    from ...scoring.gmad import competition
    from ...scoring.html.pages import require_page_path, write_page
    from ...scoring.jobs.image_sources import find_images
    from ...scoring.jobs.scorer import Scorer

    require_page_path(output)
    images = list(dict.fromkeys(find_images(paths)))
    _require_enough(len(images), levels, paths)
    announce_precision(dtype)
    quiet_decoders()
    limit = max_pixels or MAX_PIXELS
    first, second = (
        Scorer(name, device=device, dtype=dtype and dtype.value, max_pixels=limit) for name in (model, against)
    )
    if same_model(first.stamp, second.stamp):
        raise InputError(f"{model} and {against} are the same model; name another with --against")
    titles = (first.name, second.name) if first.name != second.name else (first.stamp, second.stamp)
    first_scores = _scores(first, images)
    second_scores = _scores(second, list(first_scores))
    _require_enough(len(second_scores), levels, paths)

    scores = dict(zip(titles, (first_scores, second_scores), strict=True))
    rounds = competition(scores, levels=levels, pairs=pairs, tolerance=tolerance)
    write_page(
        output,
        "gmad.html",
        models=[
            {"title": title, "stamp": scorer.stamp, "description": DESCRIPTIONS.get(name)}
            for title, scorer, name in zip(titles, (first, second), (model, against), strict=True)
        ],
        rounds=rounds,
        picture=cache(lambda path: _picture(path, limit)),
        count=len(second_scores),
        levels=levels,
        tolerance=tolerance,
    )
    _print(rounds, form)
    say(f"{sum(len(found) for *_, found in rounds)} pairs among {len(second_scores):,} images: {output}")
    if len(second_scores) < len(images):
        raise typer.Exit(1)


def _picture(path: str, max_pixels: int) -> str | None:
    from ...scoring.html.pictures import thumbnail
    from ...scoring.html.row_pictures import decoded

    image = decoded(path, max_pixels, shorter_side=_PICTURE_SIDE)
    return thumbnail(image, _PICTURE_SIDE, quality=_PICTURE_QUALITY) if image else None


def _require_enough(count: int, levels: int, paths: list[str]) -> None:
    if count < 2 * levels:
        raise InputError(f"{', '.join(paths)}: --levels {levels} needs {2 * levels} readable images, not {count}")


def _scores(scorer: "Scorer", images: list[str]) -> dict[str, float]:
    scores = {}
    with Progress(lambda: len(images), label=f"{printable(scorer.name)}: ") as progress:
        for row in scorer.rows(images):
            if row["error"]:
                progress.erase()
                say(f"{row['path']}: {row['error']}")
            else:
                scores[row["path"]] = row["score"]
            progress.advance()
    return scores


def _print(rounds: list[Any], form: PairFormat) -> None:
    for defender, attacker, found in rounds:
        if form is PairFormat.jsonl:
            for pair in found:
                roles = {"defender": defender, "attacker": attacker}
                typer.echo(json.dumps({**roles, **pair, "format_version": FORMAT_VERSION}))
            continue
        typer.echo(printable(f"Alike to {defender} (defender), far apart to {attacker} (attacker)"))
        typer.echo("level  defender  attacker  path" if found else "no such pair")
        for pair in found:
            for level, image in ((pair["level"], pair["worse"]), ("", pair["better"])):
                line = f"{level:>5}  {image['defender_score']:8.2f}  {image['attacker_score']:8.2f}  {image['path']}"
                typer.echo(printable(line))
