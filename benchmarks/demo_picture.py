"""Draw the README's picture: python benchmarks/demo_picture.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from sklearn.datasets import load_sample_image

import hf_ciqa
from hf_ciqa.data.synthetic.distortions import distort

DAMAGE = (("white_noise", 0.45), ("jpeg", 0.7), ("gaussian_blur", 0.6))

if __name__ == "__main__":
    photo = Image.fromarray(load_sample_image("flower.jpg"))
    pictures = [photo, *(distort(photo, name, strength, np.random.default_rng(0)) for name, strength in DAMAGE)]
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    for axes, picture, row in zip(figure.subplots(1, 4), pictures, hf_ciqa.pipeline()(pictures), strict=True):
        axes.imshow(picture.crop((150, 60, 470, 380)))
        axes.set_title(f"{row['score']:.1f}  ·  {row['distortion']}", size=11)
        axes.axis("off")
    figure.savefig(Path(__file__).parents[1] / "docs" / "demo.jpg", dpi=110, pil_kwargs={"quality": 88})
