"""Opens URLs. The user's Hub token is sent only to the Hub."""

import re
import urllib.request
from http import HTTPStatus
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit, urlunsplit

from .image_arrays import ImageError
from .retries import GATED

DOWNLOAD_TIMEOUT_SECONDS = 30
_KEPT_IN_A_URL = "%/?:@!$&'()*+,;=[]"
_LONE_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")
# It only redirects to the Hub's own host.
_HUB_ALIAS = ("https", "hf.co", 443)


def is_url(source: Any) -> bool:
    return isinstance(source, str) and source[:8].lower().startswith(("http://", "https://"))


def ascii_url(url: str) -> str:
    """A URL as a browser would send it. What is percent-encoded already stays as it is.

    >>> ascii_url("https://bücher.example/caf%C3%A9 é/100%.jpg?q=写#top")
    'https://xn--bcher-kva.example/caf%C3%A9%20%C3%A9/100%25.jpg?q=%E5%86%99'
    """
    scheme, host, *rest, _ = urlsplit(url.strip())
    path, query = (quote(_LONE_PERCENT.sub("%25", each), _KEPT_IN_A_URL, errors="surrogateescape") for each in rest)
    if not host.isascii():
        name, colon, port = host.partition(":")
        host = name.encode("idna").decode() + colon + port
    return urlunsplit((scheme, host, path, query, ""))


def open_url(url: str, **headers: str) -> Any:
    url = ascii_url(url)
    request = urllib.request.Request(url, headers={"User-Agent": "hf-ciqa", **headers})
    leads_to_the_hub = _is_a_hub_file(url) or _origin(url) == _HUB_ALIAS
    send: Any = urllib.request.build_opener(_HubLogin).open if leads_to_the_hub else urllib.request.urlopen
    try:
        return send(request, timeout=DOWNLOAD_TIMEOUT_SECONDS)
    except HTTPError as error:
        error.close()
        is_gated = error.code == HTTPStatus.FORBIDDEN or error.headers.get("X-Error-Code") == "GatedRepo"
        if is_gated and _is_a_hub_file(error.url):
            raise access_denied() from error
        raise


def access_denied() -> ImageError:
    return ImageError(
        f"{GATED}: its repository is gated, or your token may not read it; "
        "ask for access on its page on the Hub, and log in with `hf auth login`"
    )


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)


def _is_a_hub_file(url: str) -> bool:
    if not re.search(r"/(resolve|resolve-cache|raw)/", urlsplit(url).path):
        return False
    from huggingface_hub import constants

    return _origin(url) == _origin(constants.ENDPOINT)


class _HubLogin(urllib.request.BaseHandler):
    """Adds the token, and is consulted at each redirect, since the Hub serves large files from other hosts."""

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        from huggingface_hub import constants, get_token

        if _is_a_hub_file(request.full_url) and not constants.HF_HUB_DISABLE_IMPLICIT_TOKEN and (token := get_token()):
            request.add_unredirected_header("Authorization", f"Bearer {token}")
        return request

    https_request = http_request
