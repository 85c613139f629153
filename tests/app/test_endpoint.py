"""The app's server, as programs use it."""

import base64
import json
from http.client import HTTPConnection
from urllib.parse import quote, urlsplit
from urllib.request import urlopen

import pytest
from gradio_client import Client, handle_file

import hf_ciqa
from hf_ciqa.app import endpoint
from tests.support.app import running_app
from tests.support.file_server import serving
from tests.support.image_files import encoded
from tests.support.models import photo

PNG = encoded(photo(), "PNG")
TEXT = base64.b64encode(PNG).decode()


@pytest.fixture(scope="module")
def scorers(tiny_checkpoints):
    return {name: hf_ciqa.pipeline(tiny_checkpoints[name]) for name in ("liqe_dino", "sfuda")}


@pytest.fixture(scope="module")
def address(scorers, tmp_path_factory):
    with running_app(scorers, tmp_path_factory.mktemp("app")) as address:
        yield address


def ask(address, route, body=None):
    """The status and the JSON of the reply."""
    connection = HTTPConnection(urlsplit(address).netloc)
    content = json.dumps(body) if isinstance(body, dict) else body
    connection.request("GET" if body is None else "POST", route, content, {"Content-Type": "application/json"})
    with connection.getresponse() as reply:
        return reply.status, json.load(reply)


def test_a_file_or_json_gets_the_pipelines_rows(address, scorers):
    first = scorers["liqe_dino"](PNG) | {"model": "liqe_dino"}
    second = scorers["sfuda"](PNG, domain="second") | {"model": "sfuda"}
    assert ask(address, "/score", PNG) == ask(address, "/score", {"inputs": TEXT}) == (200, first)
    assert ask(address, "/score?model=sfuda&domain=second", PNG) == (200, second)
    extras = scorers["liqe_dino"](PNG, quality_map=True, embedding=True) | {"model": "liqe_dino"}
    assert ask(address, "/score?quality_map=true&embedding=true", PNG) == (200, extras)
    request = {
        "inputs": [f"data:image/png;base64,{TEXT}", "AAAA"],
        "parameters": {"model": "sfuda", "domain": "second"},
    }
    status, (good, bad) = ask(address, "/score", request)
    assert (status, good, bad["score"]) == (200, second, None) and "not an image" in bad["error"]


@pytest.mark.parametrize(
    ("route", "body", "status", "cause"),
    [
        ("/score", b"", 400, "empty file"),
        ("/score", b"{", 400, "not valid JSON"),
        ("/score", {"image": "AAAA"}, 400, "inputs: must be an image"),
        ("/score", {"inputs": "AAAA", "parameters": [1]}, 400, "must be an object"),
        ("/score", {"inputs": "AAAA", "parameters": {"model": ["a"]}}, 400, "one of liqe_dino, sfuda"),
        ("/score?model=liqe-r18", b"a", 400, "one of liqe_dino, sfuda"),
        ("/score?quality_map=perhaps", b"a", 400, "true or false"),
        ("/score", b"a" * 101, 413, "larger than 100 bytes"),
    ],
)
def test_a_wrong_request_is_told_why(address, monkeypatch, route, body, status, cause):
    monkeypatch.setattr(endpoint, "LONGEST_BODY", 100)
    given, reply = ask(address, route, body)
    assert given == status and cause in reply["error"]


def test_no_route_reads_a_path_or_fetches_a_url(address, tmp_path):
    (path := tmp_path / "a.png").write_bytes(PNG)
    refused = (403, {"error": "this app fetches no URLs; upload the file"})
    with serving() as server:
        server.files["a.png"], url = PNG, f"{server.url}/a.png"
        for source in (str(path), url):
            assert [ask(address, "/score", body)[0] for body in ({"inputs": source}, source.encode())] == [400, 400]
        for route in (f"file={url}", f"file/{url}", f"file={quote(url, safe='')}", f"proxy={url}"):
            assert ask(address, f"/gradio_api/{route}") == refused
        file = {"path": url, "meta": {"_type": "gradio.FileData"}}
        for route, data in (("queue/join", ["sfuda", [file]]), ("call/rate", [file, None])):
            assert ask(address, f"/gradio_api/{route}", {"data": data, "fn_index": 0}) == refused
        assert server.requests == []
    assert ask(address, f"/gradio_api/file={path}")[0] == 403
    _, event = ask(address, "/gradio_api/call/rate", {"data": ["sfuda", [file | {"path": str(path)}]]})
    with urlopen(f"{address}/gradio_api/call/rate/{event['event_id']}") as events:
        assert b"event: error" in events.read()


def test_gradios_client_can_still_rate_with_one_model(address, scorers, tmp_path):
    (tmp_path / "a.png").write_bytes(PNG)
    client = Client(address, verbose=False, analytics_enabled=False)
    html = client.predict(name="sfuda", paths=[handle_file(tmp_path / "a.png")], api_name="/rate")
    client.close()
    assert f">{scorers['sfuda'](PNG)['score']:.2f}<" in html
