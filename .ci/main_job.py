"""What most users do, from a table of ratings to a taught model: python .ci/main_job.py FOLDER"""

import sys
from pathlib import Path

import torch
import transformers
from PIL import Image, ImageFilter
from sklearn.datasets import load_sample_image

import hf_ciqa

folder = Path(sys.argv[1])
photo = Image.fromarray(load_sample_image("china.jpg"))
pair = [photo, photo.filter(ImageFilter.GaussianBlur(4))]

# These three need a download.
for name in (name for name in hf_ciqa.list_models() if name not in ("liqe-base", "liqe-mix", "liqe-koniq")):
    sharp, blurred = (row["score"] for row in hf_ciqa.pipeline(name)(pair))
    print(f"{name}: {sharp:.4f}, blurred {blurred:.4f}")
    assert 1 <= blurred < sharp <= 5

checkpoint = hf_ciqa.checkpoint()
processor = transformers.AutoImageProcessor.from_pretrained(checkpoint)
with torch.no_grad():
    by_hand = transformers.AutoModel.from_pretrained(checkpoint)(**processor(photo, return_tensors="pt")).scores.item()
assert abs(by_hand - transformers.pipeline("image-quality-assessment", model=checkpoint)(photo)["score"]) < 1e-3

lines = ["image,mos"]
for number in range(30):
    photo.reduce(4).filter(ImageFilter.GaussianBlur(number / 10)).save(folder / f"{number}.png")
    lines.append(f"{number}.png,{100 - 3 * number}")
(folder / "ratings.csv").write_text("\n".join(lines))
assert sum(map(len, hf_ciqa.load_dataset(folder / "ratings.csv").values())) == 30

srcc = hf_ciqa.learn(folder / "ratings.csv", folder / "taught")["final"]["ratings"]["srcc"]
print(f"learn: SRCC {srcc:.3f}")
assert srcc > 0.8
assert 1 <= hf_ciqa.pipeline(folder / "taught")(photo)["score"] <= 5
