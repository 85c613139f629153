"""The server gives its own page the pictures that it offered, and nothing to anyone else."""

import io
import json
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from PIL import ExifTags, Image

from hf_ciqa import InputError
from hf_ciqa.models.images import load_image
from hf_ciqa.rating.server import serving
from tests.support.models import photo
from tests.support.rating import session_in, table_rows


def ask(address, route, body=None, **headers):
    """The status and the content. A route that begins with a slash leaves the secret out."""
    parts = urlsplit(address)
    connection = HTTPConnection(parts.netloc)
    path, content = route if route.startswith("/") else parts.path + route, None if body is None else json.dumps(body)
    connection.request("GET" if body is None else "POST", path, content, {"Content-Type": "application/json"} | headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read()


@pytest.fixture
def served(folder, output):
    with session_in(folder, output) as session:
        session.offer_another()
        with serving(session) as address:
            yield address, session.queue[0].id


@pytest.mark.parametrize("suffix", ["jpg", "heic"])
def test_a_picture_is_sent_as_the_model_sees_it(tmp_path, output, suffix):
    (tmp_path / "one").mkdir()
    file, exif = tmp_path / "one" / f"turned.{suffix}", Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    photo(3200, 100).save(file, exif=exif.tobytes())
    with session_in(file.parent, output) as session:
        session.offer_another()
        with serving(session) as address:
            (offer,) = json.loads(ask(address, "state")[1])["queue"]
            preview, full = (Image.open(io.BytesIO(ask(address, f"{k}/{offer['id']}")[1])) for k in ("preview", "full"))
            assert (preview.size, full.size, offer["height"]) == ((80, 2560), (100, 3200), 3200)
            assert full.tobytes() == load_image(file).tobytes()
            file.unlink()
            assert ask(address, f"full/{offer['id']}")[0] == 410


def test_only_its_own_page_may_read_or_rate(served, output):
    address, picture = served
    for route, body in {"state": None, f"full/{picture}": None, "rate": {"id": picture, "rating": 3}}.items():
        assert ask(address, f"/{route}", body)[0] == 403
        for headers in ({"Host": "localhost.example"}, {"Origin": "http://other.example"}, {"Origin": "null"}):
            assert ask(address, route, body, **headers)[0] == 403
    assert ask(address, "rate", {"id": picture, "rating": 3}, **{"Content-Type": "text/plain"})[0] == 400
    assert not (output / "ratings.csv").exists()
    tunnel = {"Host": "localhost:8000", "Origin": "http://localhost:8000"}
    assert ask(address, "rate", {"id": picture, "rating": 3}, **tunnel)[0] == 200


def test_no_file_is_served_by_its_path(served, folder):
    for route in ("full/0.png", f"preview/{folder}/0.png", "full/../0.png", "../server.py", "page.html", "full/0"):
        assert ask(served[0], route)[0] == 404


def test_wrong_answers_are_refused(served, output):
    address, picture = served
    for body in (*({"id": picture, "rating": each} for each in (0, 6, 2.5, "3", True, None)), [], {"id": "x" * 2000}):
        assert ask(address, "rate", body)[0] == 400
    assert [ask(address, "rate", {"id": picture, "rating": each})[0] for each in (4, 2)] == [200, 409]
    assert [rating for _, rating in table_rows(output)] == [4]
    assert ask(address, "finish", {}) == (409, b"Rate 19 more to see how well the model agrees with you.")


def test_a_port_in_use_is_named(served, folder, tmp_path):
    port = urlsplit(served[0]).port
    refused = pytest.raises(InputError, match=f"127.0.0.1:{port}: cannot listen there")
    with session_in(folder, tmp_path / "second") as session, refused, serving(session, port):
        pass


def test_the_page_needs_no_torch(folder, output):
    program = """
import sys
from pathlib import Path
import hf_ciqa.cli.main
from hf_ciqa.rating import answers, model_work, pictures, server, session
folder, output = map(Path, sys.argv[1:])
found = pictures.PictureFolder(folder, output, 0)
with answers.open_answers(output, found) as given:
    assert session.Session(found, given).offer_another()
print(sorted({"torch", "transformers", "datasets", "scipy"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", program, folder, output], text=True) == "[]\n"
