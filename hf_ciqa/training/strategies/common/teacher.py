"""A frozen LIQE model that rates the same pictures as the one that learns, each through its own processor."""

import copy
from typing import Any

import torch
from torch import Tensor

from ....models.errors import InputError
from ....zoo.loading import load
from ...engine.runtime import Run
from ...engine.step import batch_features
from ...inputs.feature_cache import Encoder


class Teacher:
    """The teacher scores only the whole picture, since the student has its own fixed detail head."""

    def __init__(self, name: str, crop_size: int | None, student: Any) -> None:
        run = student.run
        if name == "start":
            model, processor = student.frozen_copy().model, copy.copy(run.processor)
        else:
            model, processor = load(name, device="cpu")
        if model.config.model_type != "liqe":
            raise InputError(
                f"options.lora.teacher: {name} holds a {model.config.model_type} model, and liqe is needed"
            )
        processor.detail_tiles, processor.crop_size = 0, crop_size or processor.crop_size
        self.model = model.to(run.device).eval().requires_grad_(False)
        self.run = Run(run.settings, run.accelerator, processor, device=run.device)
        self.run.pictures.unreadable = run.pictures.unreadable
        self.knows_the_scenes = bool(model.config.scenes) and [*model.config.scenes] == [*student.model.config.scenes]

    @torch.no_grad()
    def answers(self, batch: Any) -> tuple[Tensor, Tensor | None]:
        """The scores, and the scenes' probabilities if the student has the same scenes."""
        features, _ = batch_features(self.run, Encoder("teacher", self.model.features, list), batch)
        output = self.model.predict(features)
        return output.scores, output.scene_probabilities if self.knows_the_scenes else None
