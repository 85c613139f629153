"""`hf_ciqa.upload`: show, stage or push checkpoints, exported datasets and the app."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from huggingface_hub.utils import HFValidationError, validate_repo_id

from ..files import StrPath
from ..models.errors import InputError
from ..zoo.checkpoints import OFFLINE_NAMES, ZOO_NAMES, checkpoint, is_packed_folder
from . import pushing, staging
from .repositories import EXPORT_RECORD, Repository, dataset_repository, model_repository
from .saved_checkpoint import read_saved
from .space import space_repository


def upload(
    sources: StrPath | Sequence[StrPath] | None = None,
    *,
    namespace: str,
    name: str | None = None,
    stage: StrPath | None = None,
    push: bool = False,
    private: bool | None = None,
    space: bool = False,
    include_training_data: bool = False,
) -> list[dict[str, Any]]:
    """Print what would be published as `namespace/<name>`. Only `push=True` sends anything.

    Args:
        sources: zoo names, checkpoint folders and folders from `hf-ciqa datasets export`. Unless given, the zoo
            without `liqe-base`, which needs a download.
        name: the repository's name, for a single source; its folder's name unless given.
        stage: a folder to write each repository into, as `stage/<name>`.
        private: unless given, datasets are private and all else is public.
        space: also publish the app, with the checkpoints among `sources`, as the Space `namespace/hf-ciqa`.
        include_training_data: also publish what a checkpoint holds of your images, their names and their ratings.
            Unless given, that is left out, and listed.

    Returns a row for each repository: `repo_id`, `repo_type`, `private`, `files`, `status` ("planned", "staged",
    "pushed" or "unchanged") and, once pushed, `url`. Raises `InputError` for bad input and for what the Hub refuses,
    and `ConnectionError` if the Hub stays out of reach. The token is that of `hf auth login` or HF_TOKEN.
    """
    given = OFFLINE_NAMES if sources is None else [sources] if isinstance(sources, str | os.PathLike) else sources
    if name is not None and len(given) != 1:
        raise InputError(f"{name}: a name fits one source, and there are {len(given)}")
    repositories = [_repository(source, namespace, name, private, include_training_data) for source in given]
    if space:
        models = [each for each in repositories if each.repo_type == "model"]
        if not models:
            raise InputError("the Space needs at least one checkpoint among the sources")
        repositories.append(space_repository(models, namespace, bool(private)))
    _require_distinct_names(repositories)

    rows: list[dict[str, Any]] = []
    for each in repositories:
        print(_description(each), flush=True)
        facts = {"repo_id": each.repo_id, "repo_type": each.repo_type, "private": each.private}
        rows.append(facts | {"files": sorted(each.files), "status": "planned", "url": None})
    if stage is not None:
        for row, each, status in zip(rows, repositories, staging.stage(repositories, Path(stage)), strict=True):
            row["status"] = status
            print(f"{status}: {Path(stage, each.name)}")
    if push:
        for row, (status, url) in zip(rows, pushing.push(repositories), strict=True):
            row |= {"status": status, "url": url}
            print(f"{status}: {url}", flush=True)
    return rows


def _require_distinct_names(repositories: list[Repository]) -> None:
    for repeated, count in Counter(each.name.lower() for each in repositories).items():
        if count > 1:
            raise InputError(f"{repeated}: {count} repositories would have this name; upload them one by one, named")


def _repository(
    source: StrPath, namespace: str, name: str | None, private: bool | None, include_training_data: bool
) -> Repository:
    folder = Path(source)
    if (isinstance(source, str) and source in ZOO_NAMES) or is_packed_folder(folder):
        folder = Path(checkpoint(folder.name))
    if not folder.is_dir():
        raise InputError(f"{source}: no such folder; the zoo holds {', '.join(ZOO_NAMES)}")
    # Not resolved: a link is published under its own name.
    repo_id = f"{namespace}/{Path(os.path.normpath(folder.absolute())).name if name is None else name}"
    try:
        validate_repo_id(repo_id)
    except HFValidationError:
        raise InputError(
            f"{repo_id}: not a Hub id, whose two parts take letters, digits and single '-', '_' or '.' inside; "
            "choose another namespace or name"
        ) from None
    if (folder / EXPORT_RECORD).exists():
        return dataset_repository(folder, repo_id, private is None or private)
    if not (folder / "config.json").exists():
        raise InputError(f"{source}: neither a checkpoint (config.json) nor an exported dataset ({EXPORT_RECORD})")
    return model_repository(read_saved(folder), repo_id, bool(private), include_training_data)


def _description(repository: Repository) -> str:
    sizes = repository.sizes()
    entries: Counter[str] = Counter()
    for path, size in sizes.items():
        top, slash, _ = path.partition("/")
        entries["*.py" if not slash and top.endswith(".py") else top + slash] += size
    visibility = "private" if repository.private else "public"
    total = f"{len(sizes)} files, {_size(sum(sizes.values()))}"
    return "\n".join(
        [
            f"{repository.repo_id}: {visibility} {repository.repo_type}, {total}",
            *(f"  {_size(size):>9}  {entry}" for entry, size in entries.items()),
            *(f"  {notice}" for notice in repository.notices),
        ]
    )


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count / 1e3:.1f} kB"
