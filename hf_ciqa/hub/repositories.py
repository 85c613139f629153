"""What goes into a repository: a list of files, worked out before anything is written or sent."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ..models.errors import InputError
from ..zoo.weights import INDEX, WEIGHTS, read_layout, weight_files
from .cards.metadata import with_valid_metadata
from .cards.model_card import model_card, published_id, usage
from .cards.terms import learned_sets
from .endpoint import endpoint_files
from .privacy import plots_only_published_sets, without_training_data
from .remote_code import json_bytes, remote_code_files
from .saved_checkpoint import LIMITS, PLOT, Saved, read_json

EXPORT_RECORD = "export.json"
STRATEGY_STATE = "strategy.safetensors"
_CARD, _RESULTS = "README.md", "results.json"
# Only what is named here is published: a checkpoint's folder may also hold logs, tables or images of its owner.
_CHECKPOINT_FILES = (_RESULTS, "LICENSE")
# And these only on request.
_TRAINING_DATA = {
    STRATEGY_STATE: "can hold training images, with their names and ratings",
    PLOT: "shows the rating of each held-out image",
    LIMITS: "can name images and give their ratings",
}
_PLOT_LINK = re.compile(rf"!\[[^]]*\]\({re.escape(PLOT)}\)\n*")
_DATASET_FILES = ("data/*.parquet", EXPORT_RECORD, _CARD, "LICENSE", "NOTICE*")


@dataclass(frozen=True)
class Repository:
    repo_id: str
    repo_type: str
    private: bool
    files: dict[str, Path | bytes]
    #: Files on the Hub that match one of these, and are not in `files`, are left from an earlier upload.
    replaces: tuple[str, ...]
    #: Messages that the owner should read before the upload.
    notices: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.repo_id.partition("/")[2]

    def sizes(self) -> dict[str, int]:
        return {
            path: len(content) if isinstance(content, bytes) else content.stat().st_size
            for path, content in sorted(self.files.items())
        }


def model_repository(saved: Saved, repo_id: str, private: bool, include_training_data: bool) -> Repository:
    shown, notices = (saved, []) if include_training_data or saved.zoo_name else without_training_data(saved)
    public = (PLOT, LIMITS) if saved.zoo_name else (PLOT,) if plots_only_published_sets(saved) else ()
    sensitive = {name: what for name, what in _TRAINING_DATA.items() if name not in public}
    withheld = {name: what for name, what in sensitive.items() if (saved.folder / name).exists()}
    if include_training_data:
        withheld = {}
    names = [name for name in (*_CHECKPOINT_FILES, *_TRAINING_DATA) if name not in withheld]
    files = _weights(saved.folder) | _matching(saved.folder, names) | remote_code_files(shown) | endpoint_files(shown)
    files[_CARD] = _hub_card(saved, shown, repo_id, with_plot=PLOT in files)
    if shown.results != saved.results:
        files[_RESULTS] = json_bytes(shown.results)
    if not saved.limits:
        files.pop(LIMITS, None)

    notices += [f"Left out: {name}, which {what}." for name, what in withheld.items()]
    if notices:
        notices.append("--include-training-data (in Python, include_training_data=True) publishes these too.")
    notices += [f"Included, as asked: {name}, which {what}." for name, what in sensitive.items() if name in files]
    notices += _left_out(saved.folder, [*files, *withheld])
    if saved.results.get("made_by") == "convert":
        notices.append("These weights were converted from someone else's. Publish them only if their terms allow it.")
    if saved.results and not saved.zoo_name:
        notices.append("The card and results.json show the command and settings that made it, with any paths in them.")
    replaces = ("model*.safetensors", INDEX, _RESULTS, *_TRAINING_DATA)
    return Repository(repo_id, "model", private, files, replaces, notices)


def dataset_repository(folder: Path, repo_id: str, private: bool) -> Repository:
    record, files = read_json(folder / EXPORT_RECORD), _matching(folder, _DATASET_FILES)
    if _CARD not in files or not any(name.endswith(".parquet") for name in files):
        raise InputError(f"{folder}: not a whole exported dataset, which has {_CARD} and data/*.parquet")
    card = _read_card(folder / _CARD)
    if (valid := with_valid_metadata(card, dataset=record.get("dataset"))) != card:
        files[_CARD] = valid.encode()
    source = f" ({record['source']})" if record.get("source") else ""
    notices = [
        f"Terms of {record.get('title') or folder.name}: {record.get('terms') or 'not recorded'}{source}.",
        "It holds every image, name and rating. Check that those terms allow you to publish it, even privately.",
        *_left_out(folder, files),
    ]
    return Repository(repo_id, "dataset", private, files, ("data/*.parquet",), notices)


def _matching(folder: Path, patterns: Iterable[str]) -> dict[str, Path | bytes]:
    paths = (path for pattern in patterns for path in folder.glob(pattern))
    return {path.relative_to(folder).as_posix(): path for path in paths if path.is_file() and path.name[0] != "."}


def _left_out(folder: Path, files: Iterable[str]) -> list[str]:
    taken = {name.partition("/")[0] for name in files}
    names = sorted(path.name for path in folder.iterdir() if path.name not in taken)
    more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
    return [f"Left out: {', '.join(names[:10])}{more}."] if names else []


def _weights(folder: Path) -> dict[str, Path | bytes]:
    """Return the weight files that transformers loads, and no others."""
    paths = weight_files(folder)
    for path in paths:
        read_layout(path)
    index = [] if paths[0].name == WEIGHTS else [folder / INDEX]
    return {path.name: path for path in (*paths, *index)}


def _read_card(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text, which the Hub requires of a card") from None


def _hub_card(saved: Saved, shown: Saved, repo_id: str, *, with_plot: bool) -> bytes:
    """Return the card to upload. An owner's edits are kept, but our own text about withheld data is removed."""
    path = saved.folder / _CARD
    if path.is_file() and not saved.zoo_name:
        text = _read_card(path)
        # A staged or downloaded folder has the card of the repository that it came from.
        earlier_id = published_id(text)
        if text != str(model_card(saved, earlier_id)):
            if command := saved.results.get("command"):
                text = text.replace(command, shown.results["command"])
            text = text if with_plot else _PLOT_LINK.sub("", text)
            text = text.replace(usage(saved, earlier_id), usage(saved, repo_id))
            return with_valid_metadata(text, learned_sets(saved)).encode()
    return str(model_card(shown, repo_id, PLOT if with_plot else None)).encode()
