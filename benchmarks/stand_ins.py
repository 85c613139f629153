"""Inputs for the benchmarks and the parity test: real photos at any size, and seeded weights in LIQE's layout."""

import math
from pathlib import Path

import matplotlib.cbook
import numpy as np
import torch
from PIL import Image
from sklearn.datasets import load_sample_images

VIT_B_32 = {"width": 768, "layers": 12, "text_width": 512, "text_layers": 12, "embed_dim": 512}
SMALL_CLIP = {"width": 128, "layers": 2, "text_width": 64, "text_layers": 1, "embed_dim": 64}
TIMED_SIZES = ((1024, 768), (4000, 3000))


def photo(width: int, height: int, seed: int = 0) -> Image.Image:
    """The three photos that come with scikit-learn and Matplotlib, at their own scale, side by side or cut to size."""
    with matplotlib.cbook.get_sample_data("grace_hopper.jpg") as file:
        photos = [*map(Image.fromarray, load_sample_images().images), Image.open(file).convert("RGB")]
    canvas, top = Image.new("RGB", (width, height)), 0
    while top < height:
        tile = photos[seed % len(photos)]
        for left in range(0, width, tile.width):
            canvas.paste(tile, (left, top))
        top, seed = top + tile.height, seed + 1
    return canvas


def clip_weights(width: int, layers: int, text_width: int, text_layers: int, embed_dim: int) -> dict[str, torch.Tensor]:
    """OpenAI's names, in the mix of float16 and float32 that training on a GPU leaves. No tensor is a constant."""
    bits = np.random.PCG64(0)  # NumPy promises the same raw stream in every version.

    def draw(*shape: int, spread: float, centre: float = 0.0) -> torch.Tensor:
        count = math.prod(shape)
        uniform = torch.from_numpy(bits.random_raw(-(-count // 8)).view(np.int8)[:count]).float()
        return uniform.add_(0.5).mul_(spread / 74).add_(centre).reshape(shape)

    def matrix(rows: int, columns: int) -> torch.Tensor:
        return draw(rows, columns, spread=columns**-0.5).half()

    def norm(name: str, size: int) -> dict[str, torch.Tensor]:
        return {f"{name}.weight": draw(size, spread=0.1, centre=1), f"{name}.bias": draw(size, spread=0.05)}

    weights = {
        "logit_scale": torch.tensor(math.log(100)),
        "token_embedding.weight": draw(49408, text_width, spread=1),
        "positional_embedding": draw(77, text_width, spread=0.3),
        "text_projection": matrix(text_width, embed_dim),
        "visual.conv1.weight": matrix(width, 3 * 32 * 32).reshape(width, 3, 32, 32),
        "visual.class_embedding": draw(width, spread=0.3),
        "visual.positional_embedding": draw(50, width, spread=0.3),
        "visual.proj": matrix(width, embed_dim),
        **norm("ln_final", text_width),
        **norm("visual.ln_pre", width),
        **norm("visual.ln_post", width),
    }
    for tower, size, depth in (("visual.", width, layers), ("", text_width, text_layers)):
        shapes = {"attn.in_proj_": (3, 1), "attn.out_proj.": (1, 1), "mlp.c_fc.": (4, 1), "mlp.c_proj.": (1, 4)}
        for block in (f"{tower}transformer.resblocks.{index}." for index in range(depth)):
            weights |= norm(f"{block}ln_1", size) | norm(f"{block}ln_2", size)
            for name, (rows, columns) in shapes.items():
                weights[f"{block}{name}weight"] = matrix(rows * size, columns * size)
                weights[f"{block}{name}bias"] = draw(rows * size, spread=0.05).half()
    return weights


def save_as_pyiqa(weights: dict[str, torch.Tensor], file: Path) -> Path:
    torch.save({"params": {f"clip_model.{name}": each for name, each in weights.items()}}, file)
    return file


def timed_photo(size: tuple[int, int], folder: str) -> Path:
    file = Path(folder, "{}x{}.jpg".format(*size))
    photo(*size).save(file, quality=90)
    return file


def timed_folder(picture: Path, count: int) -> Path:
    """So many copies of a picture, beside it."""
    (folder := picture.with_suffix("")).mkdir()
    for number in range(count):
        (folder / f"{number}{picture.suffix}").hardlink_to(picture)
    return folder
