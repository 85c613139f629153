"""Writes repositories to a folder, exactly as they would be uploaded."""

import filecmp
import shutil
from pathlib import Path

from ..files import new_folder, require_unused
from .repositories import Repository


def stage(repositories: list[Repository], root: Path) -> list[str]:
    """Write each to `root/<name>`, and give for each "staged" or "unchanged". Nothing is ever overwritten."""
    pending = [each for each in repositories if not _is_staged(each, root / each.name)]
    for repository in pending:
        require_unused(root / repository.name)
    for repository in pending:
        with new_folder(root / repository.name) as draft:
            for name, content in repository.files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                if isinstance(content, bytes):
                    (draft / name).write_bytes(content)
                else:
                    shutil.copyfile(content, draft / name)
    return ["staged" if each in pending else "unchanged" for each in repositories]


def _is_staged(repository: Repository, folder: Path) -> bool:
    # Running the staged code leaves __pycache__ behind.
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in paths} == repository.files.keys() and all(
        (folder / name).read_bytes() == content
        if isinstance(content, bytes)
        else filecmp.cmp(content, folder / name, shallow=False)
        for name, content in repository.files.items()
    )
