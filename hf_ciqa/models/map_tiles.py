"""The grid of extra tiles for a quality map. The few tiles used for scoring do not cover the picture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .crops import UNCROPPED, cell_corners
from .errors import InputError
from .images import load_image
from .views import Views, cut_squares

#: The tiles along each side of a picture, and the side of one. Together they cost about a quarter of a score.
GRID, TILE_SIDE = 8, 48
NO_MAP = "quality_map: this model gives no map; liqe-small, liqe-base and the liqe-dino models do"


def processor_for_maps(model: Any, processor: Any) -> Any:
    """Return the processor for `quality_map=True`. Raises `InputError` if the model or back end has no maps."""
    if hasattr(model, "score_views"):
        raise InputError("quality_map: the ONNX back ends give no map; use the back end torch")
    if isinstance(processor, MapProcessor):
        return processor
    if not getattr(model, "gives_maps", False) or processor.crop_policy not in UNCROPPED:
        raise InputError(NO_MAP)
    return MapProcessor(processor) if processor.detail_tiles else processor


@dataclass
class MapViews(Views):
    map_tiles: Any = None  # (tiles, 3, side, side), row by row


class MapProcessor:
    """Stands in for an image processor that has detail tiles, and adds `map_tile_values` to the model's inputs."""

    def __init__(self, processor: Any) -> None:
        self.processor = processor
        self.scaled, self.max_shorter_side = processor.scaled, processor.max_shorter_side
        self.side = min(TILE_SIDE, processor.tile_size)

    def views(self, source: Any) -> MapViews:
        import torch

        original = load_image(source)
        image = self.scaled(original)
        # A scaled picture is not resized again, so these are the views of the original.
        views = replace(self.processor.views(image), size=(original.height, original.width))
        tiles = cut_squares(image, cell_corners((image.height, image.width), self.side, GRID, GRID), self.side)
        return MapViews(**vars(views), map_tiles=torch.from_numpy(tiles))

    def views_of_batch(self, pixels: Any) -> list[MapViews]:
        from .tensor_pixels import squares

        scaled, size = self.processor.scaled_batch(pixels), (pixels.shape[2], pixels.shape[3])
        tiles = squares(scaled, cell_corners(scaled.shape[2:], self.side, GRID, GRID), self.side)
        views = (replace(each, size=size) for each in self.processor.views_of_batch(scaled))
        return [MapViews(**vars(each), map_tiles=own) for each, own in zip(views, tiles, strict=True)]

    def collate(self, pictures: Sequence[MapViews], *arguments: Any) -> Any:
        inputs = self.processor.collate(pictures, *arguments)
        # In the place of the detail tiles, they are normalised as those are.
        swapped = [replace(each, crops=each.map_tiles[:1], tiles=each.map_tiles) for each in pictures]
        inputs["map_tile_values"] = self.processor.collate(swapped, *arguments)["tile_values"].unflatten(1, (GRID, -1))
        return inputs
