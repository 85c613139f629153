import numpy as np
import pandas as pd
import pytest
import torch
from torch.nn import functional
from torchvision.models import resnet18
from torchvision.transforms import functional as transforms

from hf_ciqa.models.scnn import Scnn
from hf_ciqa.zoo.loading import load
from tests.support.models import photo

TASKS = ("live", "csiq", "bid")


@pytest.fixture(scope="module")
def trained():
    """Networks, six heads and three tasks' centroids, which lie near enough to photos to mix the heads."""
    torch.manual_seed(0)
    resnet, scnn = resnet18(), Scnn().features
    with torch.no_grad():
        for network in (resnet, scnn):
            network(torch.randn(2, 3, 64, 64))  # moves the statistics from their defaults
        usual = functional.normalize(scnn.eval()(torch.randn(1, 3, 64, 64)).mean((2, 3)))
    centroids = [usual + 0.01 * torch.randn(count, 128) for count in (128, 128, 40)]
    return resnet.eval(), scnn, torch.randn(6, 1, 65536) * torch.arange(1, 7)[:, None, None] / 50, centroids


def write_run(folder, trained, saved=("bid",), change=None):
    resnet, scnn, heads, centroids = trained
    state = resnet.state_dict(prefix="backbone.") | scnn.state_dict(prefix="sfeatures.")
    state |= {f"fc.{index}.weight": head for index, head in enumerate(heads)} | (change or {})
    replay = pd.DataFrame({0: ["a.bmp", "b.bmp"], 1: [0.5, 0.7]})
    logs = {"best_srcc": np.float64(0.9), "test_results_srcc": {"live": np.float32(0.8)}, "replayers": [replay]}
    for task, points, name in zip(TASKS, centroids, ("cluster.pt", "cluster_sk.pt", "cluster.pt"), strict=True):
        (folder / f"train_on_{task}").mkdir(parents=True)
        torch.save(points, folder / f"train_on_{task}" / name)
        if task in saved:
            torch.save({"state_dict": state, "epoch": 9, **logs}, folder / f"train_on_{task}/DBCNN_best.pt")
    (folder / "train_on_clive").mkdir()
    return folder


@torch.no_grad()
def test_scores_are_those_of_the_papers_equations(run, tmp_path, trained):
    resnet, scnn, heads, centroids = trained
    told = run("convert", "lwf-kg", write_run(tmp_path / "1", trained), "--output", tmp_path / "out")
    assert "live, csiq, bid." in told

    picture = photo(150, 100)
    pixels = transforms.normalize(transforms.to_tensor(picture), [0.485, 0.456, 0.406], [0.229, 0.224, 0.225])[None]
    plastic, stable = torch.nn.Sequential(*list(resnet.children())[:-2])(pixels), scnn(pixels)
    shrunk = functional.interpolate(stable, plastic.shape[2:], mode="bilinear", align_corners=True)
    pooled = (plastic.reshape(512, -1) @ shrunk.reshape(128, -1).T).reshape(1, -1)
    head_scores = functional.cosine_similarity(heads[:3, 0], pooled)
    gate = functional.normalize(stable.mean((2, 3)))
    weights = torch.stack([-32 * torch.cdist(gate.double(), each.double()).min() for each in centroids]).softmax(0)
    assert weights.min() > 0.01

    model, processor = load(tmp_path / "out", device="cpu")
    output = model(**processor(picture))
    torch.testing.assert_close(output.head_scores[0], head_scores, atol=1e-6, rtol=1e-3)
    torch.testing.assert_close(output.gate_weights[0], weights.float(), atol=1e-4, rtol=0)
    assert float(output.raw_scores) == pytest.approx(float(weights.float() @ head_scores), abs=1e-6)
    assert processor(photo(1200, 900)).pixel_values.shape == (1, 1, 3, 768, 1024)


def test_a_tasks_folder_gives_the_model_as_it_was_then(run, tmp_path, trained, caplog):
    task = write_run(tmp_path / "1", trained, saved=("csiq", "bid")) / "train_on_csiq"
    (task / "DBCNN_best.pt").rename(task / "DBCNN_latest.pt")
    assert "tasks live, csiq." in run("convert", "lwf-kg", task, "--output", tmp_path / "out")
    assert "DBCNN_latest.pt is used" in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fc.bias": torch.ones(1)}, "joint-learning"),
        ({"fc.1.weight": torch.ones(1, 512)}, "no fc.1.weight of shape"),
        ({"fc.2.weight": torch.zeros(1, 65536)}, "all zeros"),
        ({"backbone.conv1.weight": torch.ones(1)}, "not a whole ResNet-18"),
    ],
)
def test_other_models_are_refused(refusal, tmp_path, trained, change, cause):
    folder = write_run(tmp_path / "1", trained, change=change)
    assert cause in refusal("convert", "lwf-kg", folder, "--output", tmp_path / "out")


def test_wrong_and_incomplete_folders_are_refused(refusal, tmp_path, trained):
    folder, output = write_run(tmp_path / "checkpoint/1", trained), ("--output", tmp_path / "out")
    assert f"such as {folder}" in refusal("convert", "lwf-kg", folder.parent, *output)
    assert "not a folder" in refusal("convert", "lwf-kg", folder / "train_on_bid/DBCNN_best.pt", *output)
    assert "weights are missing" in refusal("convert", "lwf-kg", folder / "train_on_clive", *output)
    torch.save(torch.ones(128), folder / "train_on_live/cluster.pt")
    assert "not centroids" in refusal("convert", "lwf-kg", folder, *output)
    (folder / "train_on_live/cluster.pt").unlink()
    assert "train_on_live: this task's centroids are missing" in refusal("convert", "lwf-kg", folder, *output)
