"""The app, served from this process."""

import socket
from contextlib import contextmanager

import pytest

from hf_ciqa.app.page import launch_page


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running_app(scorers, folder):
    """Give its address. Uploads go to `folder/uploads`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRADIO_TEMP_DIR", str(folder / "uploads"))
        patch.setenv("NO_PROXY", "127.0.0.1")
        place = {"server_name": "127.0.0.1", "server_port": free_port()}
        page = launch_page(scorers, prevent_thread_lock=True, quiet=True, **place)
        try:
            yield page.local_url.rstrip("/")
        finally:
            page.close(verbose=False)
