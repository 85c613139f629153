"""The folders that the LwF-KG authors' training writes, as an `LwfKgModel`."""

import logging
import shlex
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional
from torchvision.models import resnet18
from torchvision.models.feature_extraction import create_feature_extractor

from ..files import StrPath, require_unused
from ..models.configuration_lwf_kg import LwfKgConfig
from ..models.errors import InputError
from ..models.image_processing_quality import QualityImageProcessor
from ..models.modeling_lwf_kg import LwfKgModel
from ..models.scnn import Scnn
from .saving import save_checked
from .torch_files import Tensors, fill, read_torch_file, state_dict_in, under

TASKS = ("live", "csiq", "bid", "clive", "koniq10k", "kadid10k")  # in the order of the authors' heads
_PREFIX = "train_on_"
_WEIGHT_FILES = ("DBCNN_best.pt", "DBCNN_latest.pt")
_CENTROID_FILES = ("cluster_sk.pt", "cluster.pt")
_GATE_WIDTH = 128
_HEAD_SHAPE = (1, 512 * _GATE_WIDTH)

logger = logging.getLogger(__name__)


def convert_lwf_kg(folder: StrPath, output: StrPath) -> str:
    """Write a checkpoint's folder, and say which tasks it has.

    `folder` is one split's, which gives the model after its last task, or one `train_on_<task>` in it.
    """
    require_unused(output)
    folders = _task_folders(Path(folder))
    file = _first_of(folders[-1], _WEIGHT_FILES, "weights")
    if file.name != _WEIGHT_FILES[0]:
        logger.warning("warning: %s has no %s, so %s is used", file.parent, _WEIGHT_FILES[0], file.name)
    tensors = state_dict_in(read_torch_file(file), file)
    heads = _heads(tensors, len(folders), file)
    centroids = [_centroids(each) for each in folders]
    backbone = {name: each for name, each in under("backbone.", tensors).items() if not name.startswith("fc.")}
    scnn = under("sfeatures.", tensors)

    tasks = list(TASKS[: len(folders)])
    count = max(map(len, centroids))
    # Heads of unit length give tiny cosines; their mean length brings back the scale that they were trained on.
    score_map = [float(heads.norm(dim=1).mean()), 0.0]
    model = LwfKgModel(LwfKgConfig(tasks=tasks, num_centroids=count, score_map=score_map))
    fill(model.backbone, backbone, file, "ResNet-18")
    fill(model.scnn.features, scnn, file, "S-CNN")
    with torch.no_grad():
        for head, gate, weight, points in zip(model.heads, model.gates, heads, centroids, strict=True):
            head.get_parameter("weight").copy_(weight)
            # A repeated centroid changes no nearest distance.
            gate.get_buffer("centroids").copy_(points[torch.arange(count) % len(points)])

    save_checked(
        model,
        QualityImageProcessor(crop_policy="whole", crop_size=32, max_shorter_side=768),
        lambda crops: _papers_score(crops, backbone, scnn, heads, centroids),
        source=file,
        output=output,
        command=f"hf-ciqa convert lwf-kg {shlex.quote(Path(folder).resolve().name)} --output DIR",
    )
    return f"LwF-KG with the tasks {', '.join(tasks)}"


def _task_folders(folder: Path) -> list[Path]:
    """The folder of every task up to the one whose model is wanted."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; give checkpoint/<split>, or one {_PREFIX}<task> in it")
    named = folder if folder.name.startswith(_PREFIX) else folder.resolve()
    if named.name.startswith(_PREFIX):
        split, last = named.absolute().parent, named.name.removeprefix(_PREFIX)
        if last not in TASKS:
            raise InputError(f"{folder}: {last} is none of the authors' tasks, {', '.join(TASKS)}")
    else:
        # Their training makes a task's folder before it has anything to put there.
        trained = [task for task in TASKS if any((folder / f"{_PREFIX}{task}").glob("DBCNN_*.pt"))]
        if not trained:
            splits = sorted({each.parent for each in folder.glob(f"*/{_PREFIX}*")})
            advice = f"; give one split, such as {splits[0]}" if splits else ""
            raise InputError(f"{folder}: holds no {_PREFIX}<task>/{_WEIGHT_FILES[0]}{advice}")
        split, last = folder, trained[-1]
    return [split / f"{_PREFIX}{task}" for task in TASKS[: TASKS.index(last) + 1]]


def _first_of(folder: Path, names: tuple[str, ...], what: str) -> Path:
    for name in names:
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"{folder}: this task's {what} are missing: no {' or '.join(names)}")


def _heads(tensors: Tensors, count: int, file: Path) -> Tensor:
    """The heads of the tasks that were learned; the file has untrained ones for the others too."""
    if any(name.endswith("bias") for name in under("fc.", tensors)):
        raise InputError(f"{file}: a joint-learning model, with a bias and no gate, and not LwF-KG")
    names = [f"fc.{index}.weight" for index in range(count)]
    for name in names:
        head = tensors.get(name)
        if head is None or head.shape != _HEAD_SHAPE:
            raise InputError(f"{file}: not LwF-KG: it has no {name} of shape {_HEAD_SHAPE}")
        if not (head.isfinite().all() and head.any()):
            raise InputError(f"{file}: {name} is all zeros or not finite")
    return torch.cat([tensors[name].detach().float() for name in names])


def _centroids(folder: Path) -> Tensor:
    file = _first_of(folder, _CENTROID_FILES, "centroids")
    points = read_torch_file(file)
    if not (torch.is_tensor(points) and points.shape[1:] == (_GATE_WIDTH,) and len(points) and points.isfinite().all()):
        raise InputError(f"{file}: not centroids, which are one finite tensor with {_GATE_WIDTH} columns")
    return points.detach().float()


def _papers_score(crops: Tensor, backbone: Tensors, scnn: Tensors, heads: Tensor, centroids: list[Tensor]) -> Tensor:
    """Eq. 13 to 17 on torchvision's ResNet, which the authors trained, where `LwfKgModel` has timm's."""
    resnet, stable_network = resnet18().eval(), Scnn().features.eval()
    resnet.load_state_dict(backbone, strict=False)
    stable_network.load_state_dict(scnn, strict=False)
    plastic, stable = create_feature_extractor(resnet, ["layer4"])(crops)["layer4"], stable_network(crops)
    shrunk = functional.interpolate(stable, plastic.shape[2:], mode="bilinear", align_corners=True)
    pooled = functional.normalize(torch.einsum("nchw,nshw->cs", plastic, shrunk).flatten(), dim=0)
    gate = functional.normalize(stable.mean((0, 2, 3)), dim=0)
    distances = torch.stack([(points - gate).norm(dim=1).min() for points in centroids])
    return (-32 * distances).softmax(0) @ (functional.normalize(heads, dim=1) @ pooled)
