"""The ONNX back ends take what torch's takes, and give its rows."""

import json
import multiprocessing
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from huggingface_hub import constants
from PIL import Image

import hf_ciqa
from hf_ciqa.convert import onnx_backend, onnx_session
from hf_ciqa.scoring.backends import onnx_model
from hf_ciqa.scoring.backends.graph_cache import cached_graph
from tests.support.datasets import write_csv
from tests.support.marks import slow
from tests.support.models import photo
from tests.support.scoring import rows_in, run, write_photos

PICTURES = [photo(*size, seed) for seed, size in enumerate([(96, 64), (41, 130), (7, 5), (640, 427), (300, 300)])]


@pytest.fixture(scope="module", autouse=True)
def own_cache(tmp_path_factory):
    """One cache for all these tests, so that each graph is exported once."""
    folder = tmp_path_factory.mktemp("assets")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(constants, "HF_ASSETS_CACHE", str(folder))
        patch.setenv("HF_ASSETS_CACHE", str(folder))
        yield


@pytest.fixture
def model(tiny_checkpoints):
    return tiny_checkpoints["liqe_dino"]


def assert_alike(rows, expected, tolerance=1e-3):
    for row, wanted in zip(rows, expected, strict=True):
        assert list(row) == list(wanted)
        for name, value in wanted.items():
            assert row[name] == pytest.approx(value, abs=tolerance), name


@pytest.mark.parametrize(
    ("kind", "head"),
    [
        slow("liqe", {}),
        ("liqe_dino", {}),
        slow("lwf_kg", {"task": "first"}),
        slow("liqa", {}),
        slow("sfuda", {"domain": "second"}),
    ],
)
def test_rows_are_torchs(tiny_checkpoints, tmp_path, monkeypatch, kind, head):
    monkeypatch.setattr(onnx_model, "thread_count", lambda: 2)  # so that a list is scored side by side
    PICTURES[3].save(turned := tmp_path / "turned.jpg", exif=_orientation(6))
    sources = [*PICTURES, turned, b"no image", Image.new("RGB", (300, 300)), torch.rand(3, 40, 50)]
    exact, exported = (hf_ciqa.pipeline(tiny_checkpoints[kind], backend=each, **head) for each in ("torch", "onnx"))
    expected = exact(sources)
    assert np.ptp([row["score"] for row in expected if row["score"]]) > 0.01
    assert_alike(exported(sources), expected)
    assert_alike([exported(turned), next(exported(iter(sources)))], [expected[5], expected[0]])


@pytest.mark.slow
def test_it_gives_torchs_embedding_and_says_that_it_gives_no_map(model):
    exact, exported = (hf_ciqa.pipeline(model, backend=each) for each in ("torch", "onnx"))
    assert_alike(exported(PICTURES, embedding=True), exact(PICTURES, embedding=True))
    with pytest.raises(hf_ciqa.InputError, match="ONNX back ends give no map"):
        exported(PICTURES, quality_map=True)


def test_a_pipeline_is_pickled_and_forked(model, monkeypatch):
    monkeypatch.setattr(onnx_model, "thread_count", lambda: 2)
    scorer = hf_ciqa.pipeline(model, backend="onnx", batch_size=4)
    fresh, expected = pickle.dumps(scorer), scorer(PICTURES)
    assert pickle.dumps(scorer) == fresh  # `datasets` knows a cached `map` by these bytes.
    assert_alike(pickle.loads(fresh)(PICTURES), expected)
    child = multiprocessing.get_context("fork").Process(target=lambda: assert_alike(scorer(PICTURES), expected))
    child.start()
    child.join(600)
    child.kill()
    assert child.exitcode == 0


def test_a_graph_may_be_deleted_under_a_pipeline(model, monkeypatch):
    monkeypatch.setattr(onnx_model, "thread_count", lambda: 2)
    expected = hf_ciqa.pipeline(model, backend="onnx")(PICTURES)
    scorer, file = hf_ciqa.pipeline(model, backend="onnx"), cached_graph("model", model, {}, int8=False)
    content = file.read_bytes()
    monkeypatch.setattr(onnx_backend, "backend_graph", lambda *_, **__: content)
    file.unlink()
    assert_alike(scorer(PICTURES), expected)
    assert not file.exists()
    assert_alike(pickle.loads(pickle.dumps(scorer))(PICTURES), expected)
    assert file.read_bytes() == content


def test_an_export_keeps_to_the_threads_asked_for(model, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    session = onnx_session.session_of(cached_graph("model", model, {}, int8=False).read_bytes())
    assert session.get_session_options().intra_op_num_threads == 1


def _orientation(value):
    exif = Image.Exif()
    exif[274] = value
    return exif


@pytest.mark.slow
def test_a_call_may_name_another_head(tiny_checkpoints):
    folder = tiny_checkpoints["lwf_kg"]
    scorer = hf_ciqa.pipeline(folder, backend="onnx", task="first")
    assert scorer(PICTURES[0], task="second")["gate_weights"] == {"first": 0, "second": 1}
    with pytest.raises(hf_ciqa.InputError, match="task 'third': no such task; this model has first, second"):
        scorer(PICTURES[0], task="third")
    with pytest.raises(hf_ciqa.InputError, match="not an image"):
        scorer(b"no image")


@pytest.mark.slow
def test_two_processes_export_once_and_later_ones_import_no_torch(model, tmp_path):
    (path,) = write_photos(tmp_path, 1)
    options = {"env": os.environ | {"HF_ASSETS_CACHE": str(tmp_path / "assets")}, "text": True}
    command = ["score", path, "--model", str(model), "--backend", "onnx", "--format", "jsonl"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    both = [subprocess.Popen([sys.executable, "-m", "hf_ciqa", *command], **options, **pipes) for _ in range(2)]
    (first, said), (second, also_said) = (each.communicate() for each in both)
    assert first == second
    assert (said + also_said).count("Exporting") == 1
    assert json.loads(first)["score"] == pytest.approx(hf_ciqa.pipeline(model)(path)["score"], abs=1e-3)

    code = f"""
import sys
sys.modules.update(torch=None, transformers=None, onnx=None, onnxscript=None)
import hf_ciqa, hf_ciqa.cli.main
print(round(hf_ciqa.pipeline({str(model)!r}, backend="onnx")([{path!r}])[0]["score"], 4))
hf_ciqa.cli.main.app({[*command, "--report", str(tmp_path / "report.html")]!r})
"""
    printed = subprocess.check_output([sys.executable, "-c", code], **options)
    assert printed == f"{json.loads(first)['score']}\n{first}"


def test_a_damaged_graph_is_made_again_and_other_weights_get_their_own(tiny_checkpoints, tmp_path, monkeypatch):
    folder = tiny_checkpoints["liqe_dino"]
    content = cached_graph("model", folder, {}, int8=False).read_bytes()
    exports = []
    monkeypatch.setattr(onnx_backend, "backend_graph", lambda *_, **__: exports.append(1) or content)
    monkeypatch.setattr(constants, "HF_ASSETS_CACHE", str(tmp_path))

    def exports_after_opening(model):
        hf_ciqa.pipeline(model, backend="onnx")
        return len(exports)

    assert (exports_after_opening(folder), exports_after_opening(folder)) == (1, 1)
    (file,) = tmp_path.rglob("*.onnx")
    file.write_bytes(content[:-900] + bytes(900))
    assert (exports_after_opening(folder), file.read_bytes()) == (2, content)

    scorer = hf_ciqa.pipeline(folder)
    scorer.model.logit_scale.data += 1
    scorer.save_pretrained(tmp_path / "changed")
    assert exports_after_opening(tmp_path / "changed") == 3


@pytest.mark.slow
def test_a_job_may_change_between_torch_and_onnx_but_not_to_int8(model, tmp_path):
    paths, output = write_photos(tmp_path / "photos", 3), tmp_path / "scores.csv"

    def score(count, backend):
        return run("score", *paths[:count], "--model", model, "--backend", backend, "--output", output, "--resume")

    assert (score(1, "torch").exit_code, score(2, "onnx").exit_code) == (0, 0)
    before, refused = output.read_text(), score(3, "onnx-int8")
    stamps = [row["model"].partition("@")[0] for row in rows_in(before, "csv")]
    assert stamps == [model.name, f"{model.name}+onnx"]
    assert (refused.exit_code, output.read_text()) == (2, before)
    assert f"not {model.name}+onnx-int8@" in refused.stderr


@pytest.mark.slow
def test_int8_moves_scores_but_little(model):
    exact, rounded = (hf_ciqa.pipeline(model, backend=each)(PICTURES) for each in ("torch", "onnx-int8"))
    changes = [abs(row["score"] - wanted["score"]) for row, wanted in zip(rounded, exact, strict=True)]
    assert 1e-5 < np.mean(changes) < 0.03
    assert max(changes) < 0.15


def test_evaluate_gives_torchs_figures_and_names_its_back_end(model, tmp_path):
    rows = [[Path(each).name, number] for number, each in enumerate(write_photos(tmp_path, 8))]
    write_csv(tmp_path / "ratings.csv", [["image", "mos"], *rows])
    command = ("evaluate", "--data", tmp_path / "ratings.csv", "--model", model, "--backend")
    exact, exported = (json.loads(run(*command, each, "--format", "json").stdout) for each in ("torch", "onnx"))
    assert (exported["backend"], exported["srcc"]) == ("onnx", pytest.approx(exact["srcc"]))
    assert ", by onnx\n" in run(*command, "onnx").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "tensorrt"}, "backend tensorrt: not one of torch, onnx, onnx-int8"),
        ({"backend": "onnx", "device": "cuda"}, "device cuda: the back end onnx runs on the CPU alone"),
        ({"backend": "onnx-int8", "dtype": "bfloat16"}, "only the back end torch takes a precision"),
        ({"backend": "onnx", "domain": "source"}, "this model has no domains"),
    ],
)
def test_what_a_back_end_cannot_do_is_refused(model, arguments, message):
    with pytest.raises(hf_ciqa.InputError, match=message):
        hf_ciqa.pipeline(model, **arguments)


def test_a_checkpoint_without_weights_is_refused_as_under_torch(model, tmp_path):
    for name in ("config.json", "preprocessor_config.json"):
        (tmp_path / name).write_bytes((model / name).read_bytes())
    with pytest.raises(hf_ciqa.InputError, match=r"model\.safetensors.* is missing"):
        hf_ciqa.pipeline(tmp_path, backend="onnx")


def test_without_the_extra_one_line_says_what_to_install(model, tmp_path, monkeypatch):
    monkeypatch.setattr("hf_ciqa.scoring.backends.requirements.find_spec", lambda _: None)
    result = run("score", *write_photos(tmp_path, 1), "--model", model, "--backend", "onnx")
    assert result.exit_code == 2
    assert result.stderr == (
        "error: the back end onnx needs onnxruntime: install hf-ciqa with its onnx extra, as in `.[onnx]`\n"
    )
