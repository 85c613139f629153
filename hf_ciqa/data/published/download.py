"""Getting the sets that have a public direct link, and the LIQE authors' split files."""

import shutil
from pathlib import Path

from ...models.errors import InputError
from ...resumable_http import Progress, fetch
from ..rated_rows import PARTS
from .archives import SUFFIXES, BadArchive, unpack
from .catalog import CATALOG, LIQE_REPOSITORY_URL, LIQE_SPLITS, Download
from .find_folder import find_folder, is_named_like, name_hint, published_name
from .liqe_splits import LIQE_SETS, SPLIT_COUNT, split_file
from .readers import read_published


def download(name: str, root: Path, progress: Progress | None = None) -> Path:
    """Return the dataset's folder, downloading it first if it is incomplete. Existing files are never replaced."""
    if name == LIQE_SPLITS:
        folder = root if root.name == LIQE_SPLITS else root / LIQE_SPLITS
        wanted = [item for item in _liqe_files() if not (folder / item.into / item.file_name).exists()]
    else:
        known = published_name(name)
        if known is None:
            raise InputError(f"{name}: is neither a published set nor {LIQE_SPLITS}; {name_hint(name)}")
        facts, found = CATALOG[known], find_folder(known, root)
        if found and all(row.found for row in read_published(known, found).rows):
            return found
        if not facts.downloads:
            raise InputError(
                f"{known}: has no public direct link; get it from {facts.source} and unpack it so that "
                f"{root / facts.folders[0]} holds {facts.layout}"
            )
        folder = found or (root if is_named_like(known, root) else root / facts.folders[0])
        wanted = list(facts.downloads)
    if wanted:
        _install(wanted, folder, progress)
    return folder


def _liqe_files() -> list[Download]:
    files = [split_file(name, n, part) for name in LIQE_SETS for n in range(1, SPLIT_COUNT + 1) for part in PARTS]
    splits = [Download(f"{LIQE_REPOSITORY_URL}/IQA_Database/{file}", file.rpartition("/")[0]) for file in files]
    return [Download(f"{LIQE_REPOSITORY_URL}/LICENSE"), *splits]


def _install(downloads: list[Download], folder: Path, progress: Progress | None) -> None:
    """Download and unpack in a temporary folder first, so that the dataset's folder never holds a partial file."""
    work = folder / ".download"
    staged = work / "unpacked" / folder.name
    shutil.rmtree(staged.parent, ignore_errors=True)
    try:
        for item in downloads:
            file = work / "fetched" / item.into / item.file_name
            if not file.exists():
                fetch(item.url, file, progress)
            (staged / item.into).mkdir(parents=True, exist_ok=True)
            if file.suffix in SUFFIXES:
                unpack(file, staged / item.into)
            else:
                shutil.copyfile(file, staged / item.into / file.name)
        for path in sorted(staged.rglob("*")):
            if path.is_file() and not (target := folder / path.relative_to(staged)).exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(path, target)
    except BadArchive:
        file.unlink()
        raise
    finally:
        shutil.rmtree(staged.parent, ignore_errors=True)
    shutil.rmtree(work)
