"""Repositories sent to the Hub, each in one commit."""

import json
import sys
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory
from time import sleep
from typing import Any, TypeVar

from huggingface_hub import CommitOperationAdd, CommitOperationDelete, HfApi, get_token
from huggingface_hub.errors import (
    HfHubHTTPError,
    LocalEntryNotFoundError,
    OfflineModeIsEnabled,
    RepositoryNotFoundError,
)
from huggingface_hub.utils import parse_ratelimit_headers

from ..models.errors import InputError
from .endpoint import ENDPOINT_FILES, OUR_MARK
from .repositories import STRATEGY_STATE, Repository

try:
    from huggingface_hub.utils import httpx
except ImportError:  # Older releases do not name their HTTP library, which is httpx itself.
    import httpx  # type: ignore[no-redef]

ATTEMPTS = 5
LONGEST_WAIT_SECONDS = 300
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_Result = TypeVar("_Result")


def push(repositories: list[Repository]) -> Iterator[tuple[str, str]]:
    """Send each in turn, and give "pushed" or "unchanged" with its address.

    Raises `InputError` for what the Hub refuses, and `ConnectionError` if it stays out of reach.
    """
    if not get_token():
        raise InputError("no Hub token: run `hf auth login`, or set HF_TOKEN")
    api = HfApi()
    _with_retries(api.endpoint, api.whoami)
    for repository in repositories:
        _check_visibility(api, repository)
    for done, repository in enumerate(repositories):
        try:
            yield _push_one(api, repository)
        except _PaymentRequired:
            raise InputError(_payment_message(repository, repositories[:done])) from None


class _PaymentRequired(InputError):
    pass


def _payment_message(refused: Repository, uploaded: list[Repository]) -> str:
    cause = (
        "hosting a Gradio Space needs a paid plan for this namespace; get one and run this again, or leave out --space "
        "and serve the app yourself with `hf-ciqa app`"
        if refused.repo_type == "space"
        else "the namespace's plan or storage quota does not cover this; see its billing settings"
    )
    kept = f"; already uploaded, and kept: {', '.join(each.repo_id for each in uploaded)}" if uploaded else ""
    return f"{refused.repo_id}: the Hub asks for payment (402): {cause}{kept}"


def _check_visibility(api: HfApi, repository: Repository) -> None:
    """Refuse to upload private content to an existing public repository. Visibility is never changed."""

    def existing() -> Any:
        try:
            return api.repo_info(repository.repo_id, repo_type=repository.repo_type)
        except RepositoryNotFoundError:
            return None

    info = _with_retries(repository.repo_id, existing)
    if info and repository.private and not info.private:
        raise InputError(
            f"{repository.repo_id}: is already public on the Hub, so nothing was sent; make it private there, choose "
            "another name, or pass --public (in Python, private=False)"
        )
    if info and info.private and not repository.private:
        print(f"{repository.repo_id}: is private on the Hub, and stays so", file=sys.stderr)


def _push_one(api: HfApi, repository: Repository) -> tuple[str, str]:
    repo_id, repo_type = repository.repo_id, repository.repo_type
    sdk = "gradio" if repo_type == "space" else None
    exposed: set[str] = set()
    kept: set[str] = set()

    def create() -> tuple[str, str | None]:
        url = api.create_repo(repo_id, repo_type=repo_type, private=repository.private, exist_ok=True, space_sdk=sdk)
        return str(url), api.repo_info(repo_id, repo_type=repo_type).sha

    def commit() -> str:
        # The client leaves out files that the Hub already has, and makes no empty commit. So this can be repeated,
        # even when a commit landed and only its answer was lost.
        present = api.list_repo_files(repo_id, repo_type=repo_type)
        if repo_type == "model":
            kept.update(name for name in ENDPOINT_FILES if name in present and not _is_ours(api, repo_id, name))
        operations: list[Any] = [
            CommitOperationAdd(name, content) for name, content in repository.files.items() if name not in kept
        ]
        stale = [
            name
            for name in present
            if name not in repository.files and any(fnmatchcase(name, pattern) for pattern in repository.replaces)
        ]
        operations += [CommitOperationDelete(name) for name in stale]
        exposed.update(name for name in stale if name.endswith(STRATEGY_STATE))
        return api.create_commit(repo_id, operations, commit_message="Upload with hf-ciqa", repo_type=repo_type).oid

    url, before = _with_retries(repo_id, create)
    after = _with_retries(repo_id, commit)
    for name in sorted(kept):
        print(f"{repo_id}: kept the {name} that is there, which hf-ciqa did not write", file=sys.stderr)
    for name in sorted(exposed):
        print(
            f"{repo_id}: removed {name}, which an earlier upload left and which can hold training images. It is still "
            "in the repository's history, until you squash that or delete the repository",
            file=sys.stderr,
        )
    return "unchanged" if after == before else "pushed", url


def _is_ours(api: HfApi, repo_id: str, name: str) -> bool:
    with TemporaryDirectory() as cache:
        return Path(api.hf_hub_download(repo_id, name, cache_dir=cache)).read_bytes().startswith(OUR_MARK)


def _with_retries(where: str, request: Callable[[], _Result]) -> _Result:
    """Retry a request. The client retries file transfers itself, but not repository creation or commits."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return request()
        except OfflineModeIsEnabled:
            raise InputError(f"{where}: HF_HUB_OFFLINE is set, so nothing can be sent") from None
        except (httpx.HTTPError, RuntimeError, ValueError, LocalEntryNotFoundError) as error:
            # A failed file transfer arrives wrapped in one of these two.
            is_wrapped = isinstance(error, RuntimeError | LocalEntryNotFoundError)
            cause = error.__cause__ if is_wrapped and error.__cause__ else error
            problem, wait = _describe_transient(where, cause), _asked_wait(cause) or 2 ** (attempt - 1)
        if attempt == ATTEMPTS or wait > LONGEST_WAIT_SECONDS:
            break
        print(f"{where}: {problem}; trying again in {wait} s", file=sys.stderr)
        sleep(wait)
    raise ConnectionError(f"{where}: {problem}; run it again later, and only what is missing is sent")


def _describe_transient(where: str, error: BaseException) -> str:
    """Describe a transient failure, and raise for any other. Errors are not chained, as they hold the token."""
    if isinstance(error, HfHubHTTPError):
        status = error.response.status_code
        if status in _TRANSIENT_STATUSES:
            return "the Hub is limiting requests" if status == 429 else f"the Hub answered {status}"
        if status == 401:
            raise InputError(f"{where}: the Hub refused the token; run `hf auth login`, or check HF_TOKEN") from None
        if status == 402:
            raise _PaymentRequired(f"{where}: the Hub asks for payment (402)") from None
        if status == 403:
            raise InputError(f"{where}: the token may not write here; check the namespace and its rights") from None
    # The client parses some answers as JSON before it looks at their status, and a proxy's error page is not JSON.
    if isinstance(error, httpx.TransportError | json.JSONDecodeError):
        return f"the connection to the Hub failed ({type(error).__name__})"
    words = " ".join(str(error).split()).replace(get_token() or "\0", "***")
    raise InputError(f"{where}: the upload was refused: {words}") from None


def _asked_wait(error: BaseException) -> int | None:
    if not isinstance(error, HfHubHTTPError):
        return None
    headers = error.response.headers
    if (limit := parse_ratelimit_headers(headers)) and limit.remaining == 0:
        return limit.reset_in_seconds + 1
    return int(headers["Retry-After"]) if headers.get("Retry-After", "").isdecimal() else None
