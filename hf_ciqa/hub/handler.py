# Written by hf-ciqa. Remove this line if you edit the file on the Hub, and later uploads will leave it alone.
"""Scoring over HTTP: the handler that Hugging Face's Inference Endpoints load from a model's repository.

A request is `{"inputs": image or [images], "parameters": {...}}`, where an image is base64 or a data URI. The pipeline
would take a string for a path or a URL, so no string of a request ever reaches it as an image.

This file is uploaded as it is, so it imports nothing of hf_ciqa. The app's JSON endpoint uses it too.
"""

import base64
import re
from typing import Any

from PIL import Image

MAX_IMAGES = 32
MAX_BYTES = 64 * 2**20  # of all the files in a request
MAX_PIXELS = 64_000_000  # of each image
#: The pipeline's parameters that a request may set, with their types.
PARAMETERS = {"domain": str, "task": str, "quality_map": bool, "embedding": bool}
_DATA_URI = re.compile(r"\Adata:[^,]{0,200};base64,", re.IGNORECASE)


class EndpointHandler:
    def __init__(self, path: str = "") -> None:
        from transformers import pipeline

        self.scorer = pipeline("image-quality-assessment", model=str(path or "."), trust_remote_code=True)

    def __call__(self, data: dict[str, Any]) -> Any:
        return score_request(self.scorer, data.get("inputs"), data.get("parameters"))


def score_request(scorer: Any, inputs: Any, parameters: Any) -> Any:
    """A row for one image, or a list of rows for a list. A wrong request raises `ValueError`.

    In a list, a file that cannot be decoded gets a row with the cause in `error`.
    """
    is_list = isinstance(inputs, list)
    rows = scorer(_images(inputs if is_list else [inputs]), max_pixels=MAX_PIXELS, **_checked(parameters))
    for row in rows:
        # A client cannot follow the decoder's advice to raise the limit.
        row["error"] = row["error"] and row["error"].partition("; raise it with")[0]
    if not is_list and rows[0]["error"]:
        raise ValueError(rows[0]["error"])
    return rows if is_list else rows[0]


def _checked(parameters: Any) -> dict[str, Any]:
    if not isinstance(parameters, dict | None):
        raise ValueError("parameters: must be an object")
    for name, value in (parameters or {}).items():
        if name not in PARAMETERS:
            raise ValueError(f"parameters: {name[:40]!r} is none of {', '.join(PARAMETERS)}")
        if not isinstance(value, PARAMETERS[name]):
            raise ValueError(f"parameters: {name} must be {'a string' if PARAMETERS[name] is str else 'true or false'}")
    return parameters or {}


def _images(inputs: list[Any]) -> list[bytes | Image.Image]:
    if not 1 <= len(inputs) <= MAX_IMAGES:
        raise ValueError(f"inputs: a request holds 1 to {MAX_IMAGES} images, and this one has {len(inputs):,}")
    images, room = [], MAX_BYTES
    for number, each in enumerate(inputs):
        images.append(image := _image(each, f"inputs[{number}]" if len(inputs) > 1 else "inputs"))
        room -= len(image) if isinstance(image, bytes) else 0
        if room < 0:
            raise ValueError(f"inputs: the files of a request may have {MAX_BYTES // 2**20} MiB in all")
    return images


def _image(value: Any, name: str) -> bytes | Image.Image:
    if isinstance(value, bytes):
        return value
    if isinstance(value, Image.Image):  # Inference Endpoints decode a body of the type image/* themselves.
        if value.width * value.height > MAX_PIXELS:
            raise ValueError(f"{name}: too large: over the limit of {MAX_PIXELS:,} pixels")
        return value
    refusal = f"{name}: must be an image file in base64 or as a data URI; paths and URLs are not accepted"
    if not isinstance(value, str):
        raise ValueError(refusal)
    try:
        # The base64 command breaks its output into lines.
        return base64.b64decode(_DATA_URI.sub("", value).replace("\n", "").replace("\r", ""), validate=True)
    except ValueError:
        raise ValueError(refusal) from None
