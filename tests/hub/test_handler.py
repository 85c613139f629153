"""What a request to an endpoint can and cannot make the pipeline do."""

import base64
import io

import pytest

import hf_ciqa
from hf_ciqa.hub import handler
from hf_ciqa.hub.handler import score_request
from tests.support.file_server import serving
from tests.support.image_files import encoded
from tests.support.models import photo
from tests.support.scoring import png_that_claims

PNG = encoded(photo(), "PNG")


def text_of(content):
    return base64.b64encode(content).decode()


@pytest.fixture(scope="module")
def scorer(tiny_checkpoints):
    return hf_ciqa.pipeline(tiny_checkpoints["sfuda"])


def test_every_form_of_an_image_gets_the_pipelines_row(scorer):
    forms = [PNG, text_of(PNG), base64.encodebytes(PNG).decode(), f"data:image/png;base64,{text_of(PNG)}", photo()]
    assert [score_request(scorer, each, None) for each in forms] == [scorer(io.BytesIO(PNG))] * len(forms)
    assert score_request(scorer, PNG, {"domain": "second"}) == scorer(PNG, domain="second")


def test_a_bad_file_fails_alone_and_gets_a_row_in_a_list(scorer):
    good, bad, huge = score_request(scorer, [PNG, text_of(b"words"), png_that_claims(9000, 8000)], {})
    assert (good["error"], bad["score"]) == (None, None) and bad["error"].startswith("not an image")
    assert huge["error"] == "too large: 9000×8000 is over the limit of 64,000,000 pixels"
    with pytest.raises(ValueError, match="not an image"):
        score_request(scorer, text_of(b"words"), {})


def test_no_path_is_read_and_no_url_is_fetched(scorer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.png", "abcd"):  # The second name is valid base64 too.
        (tmp_path / name).write_bytes(PNG)
    with serving() as server:
        server.files["a.png"] = PNG
        sources = [str(tmp_path / "a.png"), "a.png", "abcd", f"{server.url}/a.png"]
        for source in (*sources, (tmp_path / "a.png").as_uri()):
            wrapped = [source, text_of(source.encode()), f"data:image/png;base64,{source}", source.encode()]
            for inputs in (*wrapped, {"path": source}, {"image": source}, [{"path": source}], [[source]]):
                with pytest.raises(ValueError, match=r"paths and URLs are not accepted|not an image"):
                    score_request(scorer, inputs, None)
        assert server.requests == []
        # The pipeline itself would have scored each of them.
        assert [row["error"] for row in scorer(sources)] == [None] * len(sources)


@pytest.mark.parametrize(
    ("inputs", "parameters", "cause"),
    [
        (None, None, "inputs: must be an image"),
        ([], None, "1 to 32 images"),
        ([PNG] * 33, None, "1 to 32 images"),
        ([PNG, 7], None, r"inputs\[1\]: must be an image"),
        ([PNG] * 3, None, "in all"),
        (PNG, {"max_pixels": 10**12}, "'max_pixels' is none of"),
        (PNG, {"domain": ["a"]}, "domain must be a string"),
        (PNG, {"domain": "absent"}, "absent"),
        (PNG, [], "must be an object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_request_is_told_why(scorer, monkeypatch, inputs, parameters, cause):
    monkeypatch.setattr(handler, "MAX_BYTES", 2 * len(PNG))
    with pytest.raises(ValueError, match=cause):
        score_request(scorer, inputs, parameters)
