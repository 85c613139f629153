"""`hf-ciqa app`."""

import socket
from importlib.util import find_spec
from typing import Annotated

import typer

from ...models.errors import InputError
from ...zoo.checkpoints import OFFLINE_NAMES
from ..options import DeviceOption


def run_app(
    models: Annotated[
        list[str] | None,
        typer.Option("--model", help="A model to offer; may be repeated. Default: all that need no download."),
    ] = None,
    host: Annotated[str, typer.Option(help="0.0.0.0 opens it to your network, with no password.")] = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: the first free port from 7860.")] = None,
    device: DeviceOption = None,
) -> None:
    """Score pictures in a browser, or by a POST to /score."""
    if find_spec("gradio") is None:
        raise InputError('the app needs Gradio: pip install "gradio>=6.33", or install hf-ciqa with its extra `app`')
    _check_address(host, port)
    from ...app.page import serve

    choices = {model: model for model in models or OFFLINE_NAMES}
    serve(choices, device=device, server_name=host, server_port=port, share=False)


def _check_address(host: str, port: int | None) -> None:
    """Fail before the models load, and with the real cause: Gradio blames the port for everything."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host.strip("[]"), port or 0), family=family).close()
    except OSError as error:
        raise InputError(f"{host}{f':{port}' if port else ''}: cannot listen there ({error.strerror})") from None
