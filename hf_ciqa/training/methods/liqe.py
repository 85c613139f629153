"""Training LIQE."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...data.distortion_names import liqe_distortion
from ...data.synthetic.distortions import DISTORTIONS
from ...models.clip_towers import StageTower
from ...models.layers import input_for
from ...models.losses import dynamic_weights
from ...models.modeling_liqe import LiqeModel
from ..config.parsing import check_known
from ..engine.loop import Terms
from ..inputs.batches import Batch
from ..inputs.examples import Images
from ..inputs.feature_cache import Encoder
from ..inputs.tasks import Task
from .base import SAMPLE_SIZE, Method
from .liqe_towers import new_liqe, pooled_prompts, spread_prompts

_TASKS = ("quality", "scene", "distortion")


def distortion_class(kind: str | None) -> str | None:
    return DISTORTIONS[kind].liqe_class if kind in DISTORTIONS else liqe_distortion(kind)


@dataclass
class Liqe(Method):
    model_class: ClassVar = LiqeModel
    sample_size: ClassVar = 2
    choices: ClassVar = {"weighting": ("dynamic", "equal"), "prompts": ("tower", "projection", "free")}

    tasks: list[str] = field(default_factory=lambda: list(_TASKS))  # whose losses count
    weighting: str = "dynamic"
    # What learns on the text side: the `tower`, the `projection` over a Hugging Face tower, or `free` embeddings.
    prompts: str = "tower"
    # Ranking fixes no scale. This weighs the squared error to the ratings, which keeps scores between sets in step.
    anchor_weight: float = 0.0
    label_weight: float = 1.0  # of the scene and distortion losses
    keep_text_tower: bool = False

    def new_model(self, config: dict[str, Any]) -> Any:
        check_known(self.tasks, _TASKS, "method.tasks")
        return new_liqe(config, self.run.settings.weights)

    def adopt(self, model: Any) -> None:
        super().adopt(model)
        self._pooled: Tensor | None = None
        self._stages = model.visual if isinstance(model.visual, StageTower) else None

    def save(self, folder: Path) -> None:
        keep = self.keep_text_tower and self.model.text is not None
        self.model.save_pretrained(folder, half=self.run.settings.half, keep_text_tower=keep)

    def learned(self) -> list[str]:
        return [record["dataset"] for record in self.model.config.training_splits]

    def encoder(self) -> Encoder:
        function = self._crop_statistics if self._stages else self.model.features
        return Encoder(f"liqe {self.model.config.image_pooling}", function, self.backbone_tensors)

    def _crop_statistics(self, pixel_values: Tensor, crop_shapes: Tensor) -> Tensor:
        """What the projection starts from: (images, the most crops that one can have, width), padded with zeros."""
        stages: Any = self._stages
        processor = self.run.processor
        most = max(1 if processor.crop_policy == "whole" else processor.max_crops, self.run.settings.crops_per_image)
        if (crop_shapes == crop_shapes[0]).all():
            found = stages.statistics(input_for(stages, pixel_values.flatten(0, 1))).split(pixel_values.shape[1])
        else:
            found = [
                stages.statistics(input_for(stages, crops[:count, :, :height, :width]))
                for crops, (count, height, width) in zip(pixel_values, crop_shapes.tolist(), strict=True)
            ]
        return torch.stack([functional.pad(each, (0, 0, 0, most - len(each))) for each in found])

    def _embeddings(self, features: Tensor) -> Tensor:
        if not self._stages:
            return features
        present = features.any(-1, keepdim=True)
        return (functional.normalize(self._stages.project(features), dim=-1) * present).sum(1) / present.sum(1)

    def _prompts(self) -> Tensor:
        model = self.model
        if self._pooled is not None:
            return functional.normalize(model.text.proj(self._pooled), dim=-1)
        if model.text is not None and any(each.requires_grad for each in model.text.parameters()):
            return model.encode_prompts()
        return functional.normalize(model.prompt_embeddings, dim=-1)

    def _predict(self, features: Tensor) -> Any:
        return self.model.predict(self._embeddings(features), self._prompts())

    def head_parameters(self) -> list[nn.Parameter]:
        model = self.model
        projection = list(self._stages.head.parameters()) if self._stages else []
        if self.prompts == "free":
            return [*projection, model.logit_scale, model.prompt_embeddings]
        return [*projection, model.logit_scale, *(model.text.proj.parameters() if self._pooled is not None else ())]

    def all_parameters(self) -> list[nn.Parameter]:
        whole_tower = self.prompts == "tower" and self.model.text is not None
        return [*super().all_parameters(), *(self.model.text.parameters() if whole_tower else ())]

    def begin_task(self, task: Task) -> None:
        model, is_new = self.model, not self.learned()
        if self.prompts == "projection" and model.text is not None:
            self._pooled = pooled_prompts(model)
            if is_new:
                spread_prompts(model, self._pooled)
        else:
            model.store_prompts()
        if self.prompts == "free":
            model.text = model.config.text_cfg = None
        if self._stages and is_new:
            features, _ = self.run.encoded_together(task.part("train"), self.encoder(), SAMPLE_SIZE)
            self._stages.standardise.fit(features[features.any(-1)])

    def end_task(self, task: Task) -> None:
        self.model.prompt_embeddings = self._prompts().detach()

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        config, output = self.model.config, self._predict(features)
        examples = [example for _, example in batch.rows]
        places = {name: index for index, name in enumerate(config.distortions)}
        scenes = torch.tensor([[scene in each.scenes for scene in config.scenes] for each in examples])
        distortions = torch.tensor([places.get(distortion_class(each.distortion), -1) for each in examples])
        # All ladders count as one set, so that a few rated pairs are not outweighed by many short ladders.
        terms = self.model.task_losses(
            output, batch.ratings, batch.groups, scenes.to(batch.device), distortions.to(batch.device), batch.sets
        )
        terms = {
            name: terms[name] * (1 if name == "quality" else self.label_weight) for name in self.tasks if name in terms
        }
        if self.anchor_weight:
            terms["anchor"] = self.anchor_weight * functional.mse_loss(output.scores, batch.ratings)
        return terms

    def loss_weights(self, history: list[dict[str, float]]) -> dict[str, float]:
        if self.weighting == "equal" or len(history) < 2:
            return {}
        names = [name for name in _TASKS if history[-1].get(name)]
        last, before = (torch.tensor([history[epoch].get(name, 0.0) for name in names]) for epoch in (-1, -2))
        return dict(zip(names, dynamic_weights(last, before).tolist(), strict=True))

    def scores(self, features: Tensor) -> Tensor:
        return self._predict(features).scores

    def output(self, images: Images, readout: str) -> tuple[Any, Images]:
        features, readable = self.run.encoded(images, self.encoder())
        return self._predict(features), readable
