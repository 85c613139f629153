"""Self-contained HTML pages, with their pictures inside."""

from pathlib import Path, PurePath
from typing import Any

import jinja2

from ...files import write_text
from ...models.errors import InputError
from ..plain_text import printable


def require_page_path(path: Path) -> None:
    """Check the path before any slow work. Requiring .html keeps `--report *.jpg` from overwriting a photo."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path}: the page needs a file name that ends in .html")
    try:  # A trial file also finds a name that is too long.
        write_text(trial := path.with_name(f".{path.name}.trial"), "")
        trial.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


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
    write_text(path, environment.get_template(template).render(**values))
