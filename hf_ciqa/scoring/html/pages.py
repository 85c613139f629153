"""Self-contained HTML pages, with their pictures inside."""

from pathlib import Path, PurePath
from typing import Any

import jinja2

from ...files import replacing
from ...models.errors import InputError
from ...models.images import ImageError, decode, open_image
from ..plain_text import printable
from .pictures import thumbnail


def require_page_path(path: Path) -> None:
    """Check the path before any slow work. Requiring .html keeps `--report *.jpg` from overwriting a photo."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path}: the page needs a file name that ends in .html")
    try:
        with replacing(path.with_name(f".{path.name}.trial")) as draft:
            draft.touch()
        path.with_name(f".{path.name}.trial").unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def picture(path: str, longest_side: int, max_pixels: int, *, quality: int = 85) -> str | None:
    """A data URL, or None for a URL, which is not fetched again, and for a file that has since gone."""
    try:
        with open_image(path, max_pixels=max_pixels) as opened:
            return thumbnail(decode(opened, shorter_side=longest_side, release=True), longest_side, quality=quality)
    except ImageError:
        return None


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "printable": printable,
        "file_name": lambda name: printable(PurePath(name).name),
        "thousands": "{:,}".format,
        "score": "{:.2f}".format,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    with replacing(path) as draft:
        draft.write_text(environment.get_template(template).render(**values), encoding="utf-8")
