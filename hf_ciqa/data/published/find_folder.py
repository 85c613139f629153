"""Which published set a name means, and where its folder is."""

import difflib
import os
import re
from pathlib import Path

from ...files import StrPath
from ...models.errors import InputError
from ..file_finder import Finder
from .catalog import CATALOG

ROOT_VARIABLE = "HF_CIQA_DATA"


def data_root(root: StrPath | None) -> Path:
    """The given root, else HF_CIQA_DATA, else the current folder."""
    return Path(root or os.environ.get(ROOT_VARIABLE) or ".").expanduser().absolute()


def _bare(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def published_name(text: str) -> str | None:
    """The catalogue's name for a spelling such as "KonIQ-10k"."""
    return _bare(text) if _bare(text) in CATALOG else None


def name_hint(text: str) -> str:
    close = difflib.get_close_matches(_bare(text), CATALOG, n=1)
    return f"did you mean {close[0]}?" if close else f"the published sets are {', '.join(CATALOG)}"


def is_named_like(name: str, folder: Path) -> bool:
    return _bare(folder.name) in map(_bare, (*CATALOG[name].folders, name))


def find_folder(name: str, root: Path) -> Path | None:
    """The set's folder: one in `root` that is named like it (perhaps twice over, as unzipping leaves it), or `root`."""
    facts = CATALOG[name]
    usual = tuple(_bare(folder) for folder in (*facts.folders, name))

    def named_like_it(parent: Path) -> list[Path]:
        inside = parent.iterdir() if parent.is_dir() else ()
        folders = [path for path in inside if _bare(path.name).startswith(usual) and path.is_dir()]
        return sorted(folders, key=lambda path: (not is_named_like(name, path), path.name))

    candidates = [folder for child in named_like_it(root) for folder in (child, *named_like_it(child))]
    # A folder with another name must also have the image folders, since any folder may hold a data.csv.
    if _bare(root.name).startswith(usual) or Finder(root).first(*facts.image_folders):
        candidates.append(root)
    return next((folder for folder in candidates if Finder(folder).first(*facts.label_files)), None)


def require_folder(name: str, root: Path) -> Path:
    folder = find_folder(name, root)
    if folder is None:
        facts = CATALOG[name]
        remedy = f"Run `hf-ciqa datasets download {name}`, or get" if facts.downloads else "Get"
        raise InputError(
            f"{root}: {facts.title} is not here. {remedy} it from {facts.source} and point --root or {ROOT_VARIABLE} "
            f"at its folder or its parent; the expected layout is {facts.folders[0]}/ with {facts.layout}"
        )
    return folder
