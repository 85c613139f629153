"""What was published loads again: as remote code without the package, and with the package as no remote code."""

import json
import os
import subprocess
import sys

import pytest
from transformers import AutoImageProcessor, AutoModel

import hf_ciqa
from tests.support.hub_server import USER, running_hub
from tests.support.models import KINDS
from tests.support.pages import snippets, write_photos

STRANGER = """
import base64, json, runpy, sys
from pathlib import Path

sys.modules["hf_ciqa"] = None
from PIL import Image
from transformers import AutoImageProcessor, AutoModel, pipeline

seen = {}
for name, snippet in json.loads(Path("snippets.json").read_text()).items():
    seen[name] = {}
    for place, source in {"staged": f"stage/{name}", "hub": f"tester/{name}"}.items():
        model = AutoModel.from_pretrained(source, trust_remote_code=True)
        processor = AutoImageProcessor.from_pretrained(source, trust_remote_code=True)
        inputs = processor(images=Image.open("photo.jpg"), return_tensors="pt")
        seen[name][f"{place} auto"] = model(**inputs).scores.item()
        good, bad = pipeline(model=source, trust_remote_code=True)(["photo.jpg", "snippets.json"])
        assert bad["error"], bad
        seen[name][f"{place} pipeline"] = good["score"]
    # As Inference Endpoints load it.
    sys.path.insert(0, f"stage/{name}")
    handler = runpy.run_path(f"stage/{name}/handler.py")["EndpointHandler"](f"stage/{name}")
    seen[name]["handler"] = handler({"inputs": base64.b64encode(Path("photo.jpg").read_bytes()).decode()})["score"]
    if name == "liqe_dino":
        assert handler({"inputs": Path("photo.jpg").read_bytes(), "parameters": {"quality_map": True}})["quality_map"]
    needs = Path(f"stage/{name}/requirements.txt").read_text()
    assert ("open-clip-torch" in needs) == name.startswith("liqe")
    exec(snippet)
    seen[name]["card"] = row["score"]
    # The cards of the other methods do not ask for open_clip.
    assert ("open_clip" in sys.modules) == name.startswith("liqe")
Path("seen.json").write_text(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def published(tiny_checkpoints, tmp_path_factory):
    """A folder with photos and `stage/`, while the stand-in serves the four methods."""
    folder = tmp_path_factory.mktemp("published")
    write_photos(folder)
    with running_hub(folder / "hf-home"):
        for method, source in tiny_checkpoints.items():
            hf_ciqa.upload(source, namespace=USER, name=method, stage=folder / "stage", push=True)
        yield folder


@pytest.fixture(scope="module")
def expected(published, tiny_checkpoints):
    return {name: hf_ciqa.pipeline(each)(published / "photo.jpg")["score"] for name, each in tiny_checkpoints.items()}


@pytest.mark.slow
def test_a_process_without_the_package_scores_alike(published, expected):
    liqe_last = sorted(KINDS, key=lambda kind: kind.startswith("liqe"))
    cards = {name: snippets((published / "stage" / name / "README.md").read_text("utf-8"))[0] for name in liqe_last}
    (published / "snippets.json").write_text(json.dumps(cards))
    # Public repositories need no token.
    environment = os.environ | {"HF_TOKEN": "", "HF_MODULES_CACHE": str(published / "modules")}
    command = [sys.executable, "-c", STRANGER]
    done = subprocess.run(command, cwd=published, env=environment, capture_output=True, text=True, input="")
    assert done.returncode == 0, done.stderr[-4000:]
    ways = ("staged auto", "staged pipeline", "hub auto", "hub pipeline", "handler", "card")
    seen = json.loads((published / "seen.json").read_text())
    assert seen == {name: dict.fromkeys(ways, pytest.approx(score, abs=1e-5)) for name, score in expected.items()}


@pytest.mark.parametrize("method", KINDS)
def test_with_the_package_no_remote_code_runs(published, expected, method):
    for source in (f"{USER}/{method}", str(published / "stage" / method)):
        model, processor = AutoModel.from_pretrained(source), AutoImageProcessor.from_pretrained(source)
        scorer = hf_ciqa.pipeline(source)
        assert all(type(each).__module__.startswith("hf_ciqa.") for each in (model, processor, scorer, scorer.model))
        assert model(**processor(published / "photo.jpg")).scores.item() == pytest.approx(expected[method], abs=1e-5)
        assert scorer(published / "photo.jpg")["score"] == expected[method]
