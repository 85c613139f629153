import copy
import json
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image

import hf_ciqa
from hf_ciqa.convert import onnx_export
from hf_ciqa.convert.onnx_network import network_graph
from hf_ciqa.convert.onnx_pixels import pixels_graph
from hf_ciqa.models.crops import CROP_POLICIES
from hf_ciqa.quiet import without_notices
from hf_ciqa.zoo.loading import load
from tests.support.marks import slow
from tests.support.models import TINY_RESNET, photo, tiny_model, tiny_processor, tiny_processor_for

PHOTOS = [photo(*size, seed) for seed, size in enumerate([(96, 64), (41, 130), (32, 32), (7, 5), (640, 427), (1, 1)])]
LEVEL = 1 / 255 / 0.224  # one step of an 8-bit value, once normalised
STAGES = {
    "image_pooling": "stages",
    "vision_cfg": {"timm_model_name": "resnet18", "timm_model_kwargs": TINY_RESNET, "image_size": 32},
}


@cache
def pixels_session(policy):
    processor = tiny_processor(crop_policy=policy, max_shorter_side=None if policy == "pyiqa" else 150, max_crops=15)
    graph = pixels_graph(processor)
    graph.ir_version = 10
    return processor, onnxruntime.InferenceSession(graph.SerializeToString())


def resize_width_first(picture, size, *arguments, resize=Image.Image.resize, **options):
    """As ONNX Runtime does. Pillow may begin a tall picture with its height, and rounds between the two passes."""
    return resize(resize(picture, (size[0], picture.height), *arguments, **options), size, *arguments, **options)


@pytest.mark.parametrize("policy", CROP_POLICIES)
@settings(max_examples=25)
@given(width=st.integers(1, 400), height=st.integers(1, 400))
@example(width=1024, height=140)
@example(width=1023, height=140)
@example(width=1, height=400)
@example(width=9000, height=33)
@example(width=190, height=381)
@example(width=330, height=250)
def test_the_graph_cuts_the_processors_crops(policy, width, height):
    processor, session = pixels_session(policy)
    picture = photo(width, height)
    (crops,), expected = session.run(None, {"image": np.asarray(picture)}), processor(picture).pixel_values[0].numpy()
    assert crops.shape == expected.shape
    assert np.abs(crops - expected).max() < 2.01 * LEVEL
    with mock.patch.object(Image.Image, "resize", resize_width_first):
        expected = processor(picture).pixel_values[0].numpy()
    # A ratio such as 330 to 198 puts one value in twelve on a rounding tie, which the two break differently.
    assert np.abs(crops - expected).mean() < 0.1 * LEVEL


@settings(max_examples=25)
@given(width=st.integers(40, 300), height=st.integers(40, 300))
@example(width=45, height=45)
def test_the_graph_chooses_the_processors_tiles(width, height):
    processor, session = tiles_session()
    picture = photo(width, height)
    _, *found = session.run(None, {"image": np.asarray(picture)})
    for value, name in zip(found, ("tile_values", "tile_boxes", "image_sizes"), strict=True):
        np.testing.assert_allclose(value, processor(picture)[name][0], atol=1e-5)


@cache
def tiles_session():
    processor = tiny_processor_for("liqe_dino", max_shorter_side=None, tile_size=15)
    graph = pixels_graph(processor)
    graph.ir_version = 10
    return processor, onnxruntime.InferenceSession(graph.SerializeToString())


def outputs_of(file, pictures):
    session = onnxruntime.InferenceSession(file)
    names = [each.name for each in session.get_outputs()]
    return [dict(zip(names, session.run(None, {"image": np.asarray(each)}), strict=True)) for each in pictures]


@cache
def tiny_liqes_network():
    with without_notices():
        return network_graph(tiny_model("liqe"), tiny_processor())


@pytest.fixture
def exported_once(monkeypatch):
    """For the tests that export the tiny LIQE, but check another part than its network."""
    monkeypatch.setattr(onnx_export, "network_graph", lambda *_: copy.deepcopy(tiny_liqes_network()))


def saved(folder, model, processor):
    model.save_pretrained(folder)
    processor.save_pretrained(folder)
    return folder


def two_domains():
    """Profiles that put dark and light photos in different domains."""
    model = tiny_model("sfuda", pooling="stages")
    with torch.no_grad():
        for profile, picture in zip(model.profiles, PHOTOS, strict=False):
            profile.mean.copy_(model.signatures(**tiny_processor(crop_policy="whole")(picture))[0])
    return model


def taught_gate():
    """With the classifier that `learn` gives a task, and the linear term that it gave in earlier releases."""
    model = tiny_model("lwf_kg_dino", tasks=["first", "second", "third"], num_taught_tasks=1)
    model.gates[1].reach.normal_(0, 0.01)
    model.classifiers[0].coefficients.normal_()
    return model


@pytest.mark.parametrize(
    ("make", "policy", "labels"),
    [
        (lambda: tiny_model("liqe"), "pyiqa", "scenes"),
        slow(lambda: tiny_model("lwf_kg", stage_statistics=True, gate_features="scnn_stages"), "whole", "tasks"),
        slow(lambda: tiny_model("liqa", pooling="stages"), "tiles", "tasks"),
        slow(two_domains, "whole", "domains"),
        slow(lambda: tiny_model("liqe_dino"), "area", "distortions"),
        slow(taught_gate, "area", "tasks"),
        slow(lambda: tiny_model("liqa_dino", shared_groups=2), "area", "tasks"),
        slow(lambda: tiny_model("liqe_siglip"), "siglip", "scenes"),
    ],
    ids=["liqe", "lwf_kg", "liqa", "sfuda", "liqe_dino", "lwf_kg_dino", "liqa_dino", "liqe_siglip"],
)
def test_every_output_is_the_models(run, tmp_path, make, policy, labels):
    kind = {"area": "liqe_dino", "siglip": "liqe_siglip"}.get(policy)
    processor = tiny_processor_for(kind) if kind else tiny_processor(crop_policy=policy)
    model, file = make(), tmp_path / "model.onnx"
    told = run("export", "--model", saved(tmp_path / "model", model, processor), "--output", file)
    assert len(told.splitlines()) == 1
    assert sorted(each.name for each in tmp_path.iterdir()) == ["model", "model.onnx"]
    found = outputs_of(file, PHOTOS)
    tolerance = 3e-3 if policy == "area" else 2e-4  # two resizings, each of which may round a pixel the other way
    for outputs, picture in zip(found, PHOTOS, strict=True):
        with torch.no_grad():
            expected = model(**processor(picture))
        assert list(outputs) == ["score", "raw_score", *list(expected)[2:]]
        for value, wanted in zip(outputs.values(), expected.values(), strict=True):
            np.testing.assert_allclose(value, wanted[0].numpy(), atol=tolerance, strict=True)
    assert np.ptp([each["score"] for each in found]) > 10 * tolerance
    if labels == "domains":
        assert [int(each["domain"]) for each in found[:2]] == [0, 1]

    graph = onnx.load(file)
    onnx.checker.check_model(graph, full_check=True)
    facts = {each.key: each.value for each in graph.metadata_props}
    assert (facts["format_version"], facts["dtype"]) == ("1", "float32")
    assert json.loads(facts[labels]) == list(getattr(model.config, labels))
    assert str(Path(hf_ciqa.__file__).parent).encode() not in file.read_bytes()


@pytest.mark.parametrize("changes", [slow(STAGES), {}], ids=["convolutions", "transformer"])
def test_int8_says_how_far_it_moved_scores(run, tmp_path, request, changes):
    if not changes:
        request.getfixturevalue("exported_once")
    model, file = tiny_model("liqe", **changes), tmp_path / "model.onnx"
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/broken.jpg").write_text("no")
    for index, picture in enumerate(PHOTOS):
        picture.save(tmp_path / f"photos/{index}.png")
    folder = saved(tmp_path / "model", model, tiny_processor())
    told = run("export", "--model", folder, "--output", file, "--int8", tmp_path / "photos")

    with torch.no_grad():
        expected = model(**tiny_processor()(PHOTOS)).scores.numpy()
    moved = np.abs([each["score"] for each in outputs_of(file, PHOTOS)] - expected)
    assert 0 < moved.max() < np.ptp(expected) / 2
    assert f"6 photos by {moved.mean():.3f} on average, and {moved.max():.3f} at most" in told
    assert "broken.jpg" in told
    assert sum(
        each.data_type == onnx.TensorProto.INT8 and len(each.dims) > 1 for each in onnx.load(file).graph.initializer
    )


def test_the_documented_use_needs_neither_torch_nor_this_package(exported_once, tiny_checkpoints, tmp_path):
    onnx_export.export_onnx(*load(tiny_checkpoints["liqe"], device="cpu"), tmp_path / "model.onnx")
    photo(300, 200).save(tmp_path / "photo.jpg")
    page = (Path(__file__).parents[2] / "docs/onnx.md").read_text(encoding="utf-8")
    code = "import sys; sys.modules.update(torch=None, hf_ciqa=None)\n" + page.split("```python")[1].split("```")[0]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    expected = hf_ciqa.pipeline(tiny_checkpoints["liqe"])(tmp_path / "photo.jpg")["score"]
    assert float(printed) == pytest.approx(expected, abs=2e-4)


def test_a_graph_that_disagrees_leaves_the_earlier_file(exported_once, tiny_checkpoints, tmp_path, monkeypatch):
    monkeypatch.setattr(onnx_export, "pixels_graph", lambda _: pixels_graph(tiny_processor(image_mean=[9, -9, 9])))
    (tmp_path / "model.onnx").write_text("earlier")
    with pytest.raises(hf_ciqa.InputError, match="not written"):
        onnx_export.export_onnx(*load(tiny_checkpoints["liqe"], device="cpu"), tmp_path / "model.onnx")
    assert (tmp_path / "model.onnx").read_text() == "earlier"


def test_wrong_calls_are_refused(refusal, tiny_checkpoints, tmp_path, monkeypatch):
    command = ("export", "--model", tiny_checkpoints["liqe"], "--output")
    assert "ends in .onnx" in refusal(*command, tiny_checkpoints["liqe"] / "model.safetensors")
    assert "not a folder" in refusal(*command, tmp_path / "a.onnx", "--int8", tmp_path / "missing")
    assert "no readable image" in refusal(*command, tmp_path / "a.onnx", "--int8", tmp_path)
    monkeypatch.setattr("hf_ciqa.scoring.backends.requirements.find_spec", lambda _: None)
    assert "onnx extra" in refusal(*command, tmp_path / "a.onnx")
