"""Draw the README's picture of a quality map: python benchmarks/map_picture.py"""

from functools import partial
from pathlib import Path

from changes import blur, jpeg, noise
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image
from sklearn.datasets import load_sample_image

import hf_ciqa
from hf_ciqa.scoring.maps import COLOURS, drawn_map

DAMAGE = {
    "blurred": (partial(blur, 3), (60, 130, 320, 305)),
    "noisy": (partial(noise, 20), (360, 20, 620, 195)),
    "compressed": (partial(jpeg, 10), (340, 160, 600, 335)),
}

if __name__ == "__main__":
    scorer, photo = hf_ciqa.pipeline(quality_map=True), Image.fromarray(load_sample_image("china.jpg"))
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    for (above, below), (name, (change, box)) in zip(figure.subplots(2, 3).T, DAMAGE.items(), strict=True):
        picture = photo.copy()
        picture.paste(change(photo.crop(box)), box)
        row = scorer(picture)
        above.set_title(f"One part {name}  ·  {row['score']:.1f}", size=11)
        above.add_patch(Rectangle(box[:2], box[2] - box[0], box[3] - box[1], fill=False, linestyle=":"))
        for axes, shown in ((above, picture), (below, drawn_map(picture, row["quality_map"]))):
            axes.imshow(shown)
            axes.axis("off")
    scale = ScalarMappable(Normalize(1, 5), LinearSegmentedColormap.from_list("scores", COLOURS))
    figure.colorbar(scale, ax=figure.axes, ticks=range(1, 6), shrink=0.6, pad=0.01, label="Local score")
    figure.savefig(Path(__file__).parents[1] / "docs" / "quality-map.jpg", dpi=100, pil_kwargs={"quality": 85})
