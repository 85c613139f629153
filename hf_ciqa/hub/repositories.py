"""What goes into a repository: a list of files, worked out before anything is written or sent."""

from dataclasses import dataclass, field
from pathlib import Path

from safetensors import SafetensorError, safe_open

from ..models.errors import InputError
from .cards.model_card import model_card, published_id, usage
from .remote_code import remote_code_files
from .saved_checkpoint import LIMITS, PLOT, Saved, read_json

EXPORT_RECORD = "export.json"
_CARD = "README.md"
# Only what is named here is published: a checkpoint's folder may also hold logs, tables or images of its owner.
_CHECKPOINT_FILES = ("*.safetensors", "model.safetensors.index.json", "results.json", PLOT, LIMITS, "LICENSE")
_DATASET_FILES = ("data/*.parquet", EXPORT_RECORD, _CARD, "LICENSE", "NOTICE*")


@dataclass(frozen=True)
class Repository:
    repo_id: str
    repo_type: str
    private: bool
    files: dict[str, Path | bytes]
    #: Files on the Hub that match one of these, and are not in `files`, are left from an earlier upload.
    replaces: tuple[str, ...]
    #: What its owner should read before it goes up.
    notices: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.repo_id.partition("/")[2]

    def sizes(self) -> dict[str, int]:
        return {
            path: len(content) if isinstance(content, bytes) else content.stat().st_size
            for path, content in sorted(self.files.items())
        }


def model_repository(saved: Saved, repo_id: str, private: bool) -> Repository:
    _check_weights(saved.folder)
    files = _matching(saved.folder, _CHECKPOINT_FILES) | remote_code_files(saved) | {_CARD: _hub_card(saved, repo_id)}
    if not saved.limits:
        files.pop(LIMITS, None)
    notices = _left_out(saved.folder, files)
    if saved.results.get("made_by") == "convert":
        notices.append("These weights were converted from someone else's. Publish them only if their terms allow it.")
    if saved.results and not saved.zoo_name:
        notices.append("The card and results.json show the command and settings that made it, with any paths in them.")
    replaces = ("model*.safetensors", "model.safetensors.index.json", "results.json", PLOT, LIMITS)
    return Repository(repo_id, "model", private, files, replaces, notices)


def dataset_repository(folder: Path, repo_id: str, private: bool) -> Repository:
    record, files = read_json(folder / EXPORT_RECORD), _matching(folder, _DATASET_FILES)
    if _CARD not in files or not any(name.endswith(".parquet") for name in files):
        raise InputError(f"{folder}: not a whole exported dataset, which has {_CARD} and data/*.parquet")
    source = f" ({record['source']})" if record.get("source") else ""
    notices = [
        f"Terms of {record.get('title') or folder.name}: {record.get('terms') or 'not recorded'}{source}.",
        "The files hold its images. Publishing them, even privately, is for you to square with those terms.",
        *_left_out(folder, files),
    ]
    return Repository(repo_id, "dataset", private, files, ("data/*.parquet",), notices)


def _matching(folder: Path, patterns: tuple[str, ...]) -> dict[str, Path | bytes]:
    paths = (path for pattern in patterns for path in folder.glob(pattern))
    return {path.relative_to(folder).as_posix(): path for path in paths if path.is_file() and path.name[0] != "."}


def _left_out(folder: Path, files: dict[str, Path | bytes]) -> list[str]:
    taken = {name.partition("/")[0] for name in files}
    names = sorted(path.name for path in folder.iterdir() if path.name not in taken)
    more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
    return [f"Left out: {', '.join(names[:10])}{more}."] if names else []


def _check_weights(folder: Path) -> None:
    paths = sorted(folder.glob("model*.safetensors"))
    if not paths:
        raise InputError(f"{folder}: not a whole checkpoint, as it has no model.safetensors")
    for path in paths:
        try:
            with safe_open(path, framework="numpy"):
                pass
        except SafetensorError as error:
            raise InputError(f"{path}: truncated or damaged ({error})") from None


def _hub_card(saved: Saved, repo_id: str) -> bytes:
    """The card for the Hub. One that its owner has edited is kept, and only its snippet is pointed at the Hub."""
    path = saved.folder / _CARD
    if path.is_file() and not saved.zoo_name:
        try:
            text = path.read_text(encoding="utf-8")
        except UnicodeDecodeError:
            raise InputError(f"{path}: not UTF-8 text, which the Hub requires of a card") from None
        # A staged or downloaded folder has the card of the repository that it came from.
        earlier_id = published_id(text)
        if text != str(model_card(saved, earlier_id)):
            return text.replace(usage(saved, earlier_id), usage(saved, repo_id)).encode()
    return str(model_card(saved, repo_id)).encode()
