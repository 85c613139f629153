"""`POST /score`: the pipeline's rows as JSON, for the same requests as an Inference Endpoint takes."""

import asyncio
import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from ..hub.handler import MAX_BYTES, PARAMETERS, score_request
from .guards import BodyTooLarge, bounded_body, refusal

# Base64 takes four bytes for three, and more with line breaks.
LONGEST_BODY = MAX_BYTES * 3 // 2
_FLAGS = {"true": True, "false": False}


def score_route(scorers: Mapping[str, Any]) -> Route:
    turn = asyncio.Lock()  # One request is decoded at a time, which bounds the memory for pixels.

    async def score(request: Request) -> JSONResponse:
        try:
            body = await bounded_body(request, LONGEST_BODY)
            async with turn:
                return JSONResponse(await run_in_threadpool(_answer, scorers, body, dict(request.query_params)))
        except BodyTooLarge as error:
            return refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, str(error))
        except ValueError as error:
            return refusal(HTTPStatus.BAD_REQUEST, str(error))

    return Route("/score", score, methods=["POST"])


def _answer(scorers: Mapping[str, Any], body: bytes, query: dict[str, str]) -> Any:
    inputs, given = _parsed(body)
    parameters: dict[str, Any] = {
        name: _FLAGS.get(value.lower(), value) if PARAMETERS.get(name) is bool else value
        for name, value in query.items()
    } | given
    model = parameters.pop("model", next(iter(scorers)))
    if not isinstance(model, str) or model not in scorers:
        raise ValueError(f"model: must be one of {', '.join(scorers)}")
    result = score_request(scorers[model], inputs, parameters)
    return [row | {"model": model} for row in result] if isinstance(result, list) else result | {"model": model}


def _parsed(body: bytes) -> tuple[Any, dict[str, Any]]:
    """Return the inputs and parameters. The type is detected from the body, since curl labels any body a form."""
    if not body[:100].lstrip().startswith(b"{"):
        return body, {}
    try:
        data = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the body is not valid JSON: {error}") from None
    if not isinstance(data.get("parameters"), dict | None):
        raise ValueError("parameters: must be an object")
    return data.get("inputs"), data.get("parameters") or {}
