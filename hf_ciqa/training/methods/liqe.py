"""Training LIQE."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import parametrize

from ...data.published.catalog import CATALOG
from ...data.synthetic.distortions import DISTORTIONS
from ...models.clip_towers import StageTower
from ...models.detail_head import Damage
from ...models.errors import InputError
from ...models.losses import dynamic_weights, ranking_loss
from ...models.modeling_liqe import LiqeModel
from ..config.parsing import check_known
from ..config.schema import PhaseSettings
from ..engine.phase import Phase, Terms
from ..inputs.batches import Batch, is_present
from ..inputs.examples import Images
from ..inputs.feature_cache import Encoder
from ..inputs.feature_layout import FeatureLayout
from ..inputs.tasks import Task
from .base import SAMPLE_SIZE, Method
from .encoders import crop_encoder, tile_encoder, tile_features
from .liqe_detail import detail_phase, with_labels
from .liqe_labels import distortion_of, warn_of_unknown_labels
from .liqe_prompts import CLASS_FIELDS, WordOffsets, with_classes
from .liqe_towers import new_liqe, pooled_prompts, spread_prompts

_TASKS = ("quality", "scene", "distortion")
_LOSS_FIELDS = ("pair_scale", "scene_loss")

logger = logging.getLogger(__name__)


@dataclass
class Liqe(Method):
    model_class: ClassVar = LiqeModel
    sample_size: ClassVar = 2
    readouts: ClassVar = ("whole",)  # the score before a detail head lowers it
    choices: ClassVar = {"weighting": ("dynamic", "equal"), "prompts": ("tower", "projection", "free", "offsets")}

    tasks: list[str] = field(default_factory=lambda: list(_TASKS))  # whose losses count
    weighting: str = "dynamic"
    # What learns on the text side: the `tower`, the `projection` over a Hugging Face tower, `free` embeddings, or
    # `offsets` to the stored embeddings, one for each word.
    prompts: str = "tower"
    # Ranking fixes no scale. This weighs the squared error to the ratings, which keeps scores between sets in step.
    anchor_weight: float = 0.0
    anchor_series: bool = True  # whether it also counts for a distortion series, whose ratings only give an order
    set_weights: dict[str, float] = field(default_factory=dict)  # in the quality loss, by a set's name; else 1
    label_weight: float = 1.0  # of the scene and distortion losses
    change_weight: float = 1.0  # of the error in how a score changes along a `computed` series
    false_damage_weight: float = 1.0  # in the `detail` phase, of finding too much damage against finding too little
    faultless_from: float = 3.8  # the rating from which a photo with no named distortion has `none`, given that class
    first_logit_scale: float = 30.0  # of a new model whose `projection` is fitted to the prompts
    keep_text_tower: bool = False

    def new_model(self, config: dict[str, Any]) -> Any:
        return new_liqe(config, self.run.settings.weights)

    def restated(self, start: Any, wanted: dict[str, Any]) -> Any:
        if named := [f"weights.{name}" for name, each in vars(self.run.settings.weights).items() if each]:
            logger.warning("warning: %s: not used, as start is set; start=null makes a new model", ", ".join(named))
        losses = {name: wanted[name] for name in _LOSS_FIELDS if name in wanted}
        self.model_class.config_class(**losses)  # which refuses a wrong value
        start.config.update(losses)
        classes = {n: wanted[n] for n in CLASS_FIELDS if n in wanted and wanted[n] != [*getattr(start.config, n)]}
        return with_classes(start, classes, str(self.run.settings.start)) if classes else start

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
        """With a detail head, each crop's features are packed with the image's damage and its causes."""
        model = self.model
        if not model.detail:
            return self._whole_encoder()
        if not self.run.processor.detail_tiles:
            raise InputError("model.detail_backbone: needs processor.detail_tiles")

        def joined(whole: Tensor, tiles: Tensor) -> Tensor:
            damage, present = model.damage(tile_features(tiles)), is_present(whole)
            share, causes = damage.share[:, None, None] * present, damage.causes[:, None] * present
            return self.layout().pack(whole, damage=share, causes=causes)

        parts = (self._whole_encoder(), tile_encoder(model, self.run.processor))
        return Encoder("liqe", joined, model.detail.own_tensors, parts, layout=self.layout())

    def _whole_encoder(self) -> Encoder:
        tower, pooling = self.model.backbones()[0], self.model.config.image_pooling
        if self._stages:
            return crop_encoder(self.run, tower, pooling, self._stages.statistics)
        model = self.model

        def embeddings(pixel_values: Tensor, crop_shapes: Tensor, **_: Tensor) -> Tensor:
            """Beside a detail head they have an axis of crops, as a backbone's statistics do."""
            features = model.features(pixel_values, crop_shapes)
            return features[:, None] if model.detail else features

        return Encoder(f"liqe {pooling} {self.backbone_fingerprint()}", embeddings, lambda: tower.state_dict().values())

    def layout(self) -> FeatureLayout:
        detail = self.model.detail
        return FeatureLayout(damage=1, causes=detail.naming.out_features) if detail else FeatureLayout()

    def _embeddings(self, features: Tensor) -> Tensor:
        if not self._stages:
            return features.flatten(1)
        present = is_present(features)
        return (functional.normalize(self._stages.project(features), dim=-1) * present).sum(1) / present.sum(1)

    def _prompts(self) -> Tensor:
        model = self.model
        if self._pooled is not None:
            return functional.normalize(model.text.proj(self._pooled), dim=-1)
        if model.text is not None and any(each.requires_grad for each in model.text.parameters()):
            return model.encode_prompts()
        return functional.normalize(model.prompt_embeddings, dim=-1)

    def predict(self, features: Tensor) -> Any:
        return self.predictions(features)[1]

    def predictions(self, features: Tensor) -> tuple[Any, Any]:
        """The output for the whole picture alone, and that after the detail head."""
        crops = self.layout().unpack(features)
        # Every crop carries the same damage, and the first crop is never padding.
        damage = Damage(crops.damage[:, 0, 0], crops.causes[:, 0]) if self.model.detail else None
        return self.model.predictions(self._embeddings(crops.features), self._prompts(), damage)

    def head_parameters(self) -> list[nn.Parameter]:
        model = self.model
        projection = list(self._stages.head.parameters()) if self._stages else []
        if parametrize.is_parametrized(model):
            return [*projection, model.logit_scale, *model.parametrizations.parameters()]
        if self.prompts == "free":
            return [*projection, model.logit_scale, model.prompt_embeddings]
        return [*projection, model.logit_scale, *(model.text.proj.parameters() if self._pooled is not None else ())]

    def all_parameters(self) -> list[nn.Parameter]:
        whole_tower = self.prompts == "tower" and self.model.text is not None
        return [*super().all_parameters(), *(self.model.text.parameters() if whole_tower else ())]

    def with_labels(self, task: Task) -> Task:
        if not self.model.detail:
            return super().with_labels(task)
        run = self.run
        if not all(phase.cached for name, phase in run.settings.phases.items() if name != "detail"):
            raise InputError("phases: a model with a detail head needs `cached: true`, or the strategy lora")
        whole, tiles = self.encoder().parts

        def labelled(images: Images) -> Images:
            return with_labels(run, images, [tiles] if images.share == 0 else [whole, tiles])

        sets = [replace(each, parts={k: labelled(part) for k, part in each.parts.items()}) for each in task.sets]
        return replace(task, sets=sets)

    def detail_phase(self, settings: PhaseSettings, task: Task, is_new: bool) -> Phase:
        if not self.model.detail:
            return super().detail_phase(settings, task, is_new)
        return detail_phase(self, settings, task, is_new)

    def begin_task(self, task: Task) -> None:
        model, is_new = self.model, not (self.learned() or self.run.settings.start)
        check_known(self.tasks, _TASKS, "method.tasks")
        check_known(self.set_weights, [*self.run.settings.datasets, *CATALOG], "method.set_weights")
        if min([self.first_logit_scale, *self.set_weights.values()]) <= 0:
            raise InputError("method: first_logit_scale and each of set_weights must be above 0")
        if self.prompts == "projection" and model.text is not None:
            self._pooled = pooled_prompts(model)
            if is_new:
                spread_prompts(model, self._pooled, self.first_logit_scale)
        else:
            model.store_prompts()
        if self.prompts in ("free", "offsets"):
            model.text = model.config.text_cfg = None
        if self.prompts == "offsets":
            parametrize.register_parametrization(model, "prompt_embeddings", WordOffsets(model.config).to(model.device))
        for images in task.part("train") if self.run.accelerator.is_main_process else ():
            warn_of_unknown_labels(images, model.config)
        if self._stages and is_new:
            sets = [images for images in task.part("train") if images.share != 0]
            features, _ = self.run.encoded_together(sets, self._whole_encoder(), SAMPLE_SIZE)
            self._stages.standardise.fit(features[is_present(features)[..., 0]])

    def end_task(self, task: Task) -> None:
        prompts = self._prompts().detach()
        if parametrize.is_parametrized(self.model):
            parametrize.remove_parametrizations(self.model, "prompt_embeddings")
        self.model.prompt_embeddings = prompts

    def distortion_labels(self, batch: Batch, *, damaged: bool = False) -> Tensor:
        """Indices into the config's classes, or -1. With `damaged`, only of the distortions that were synthesised."""
        config = self.model.config
        places = {name: index for index, name in enumerate(config.distortions)}
        kinds = [
            distortion_of(each, config, self.faultless_from) if not damaged or each.distortion in DISTORTIONS else None
            for _, each in batch.rows
        ]
        return torch.tensor([places.get(kind, -1) for kind in kinds], device=batch.device)

    def scene_labels(self, batch: Batch) -> Tensor:
        """Multi-hot, over the config's classes."""
        scenes = self.model.config.scenes
        return torch.tensor([[scene in each.scenes for scene in scenes] for _, each in batch.rows], device=batch.device)

    def loss(self, features: Tensor, batch: Batch) -> Terms:
        output = self.predict(features)
        # A computed label is too coarse to order two pictures that differ little, so each is ranked with no other.
        is_computed = batch.damages.isfinite()
        groups = torch.where(is_computed, -1 - torch.arange(len(batch), device=batch.device), batch.groups)
        # All series count as one set, so that a few rated pairs are not outweighed by many short series.
        ratings = None if self.set_weights else batch.ratings
        terms = self.model.task_losses(
            output, ratings, groups, self.scene_labels(batch), self.distortion_labels(batch), batch.sets
        )
        if self.set_weights:
            terms["quality"] = self._weighted_ranking(output.scores, batch, groups)
        terms = {
            name: terms[name] * (1 if name == "quality" else self.label_weight) for name in self.tasks if name in terms
        }
        errors = (output.scores - batch.ratings).square()
        stands_alone = torch.tensor([not each.group for _, each in batch.rows], device=batch.device)
        anchored = ~is_computed & (stands_alone | self.anchor_series)
        if self.anchor_weight and anchored.any():
            terms["anchor"] = self.anchor_weight * errors[anchored].mean()
        if is_computed.any():
            terms |= self._computed_losses(output.scores, batch, is_computed)
        return terms

    def _weighted_ranking(self, scores: Tensor, batch: Batch, groups: Tensor) -> Tensor:
        """The quality loss, with a weighted mean over the sets that have a pair in place of the plain one."""
        total, weights, scale = scores.sum() * 0, 0.0, self.model.config.pair_scale
        for number, name in enumerate(dict.fromkeys(images.name for images, _ in batch.rows)):
            own, weight = batch.sets == number, self.set_weights.get(name, 1.0)
            if len(groups[own].unique()) < own.sum():
                loss = ranking_loss(scores[own], batch.ratings[own], groups[own], sets=batch.sets[own], scale=scale)
                total, weights = total + weight * loss, weights + weight
        return total / (weights or 1)

    def _computed_losses(self, scores: Tensor, batch: Batch, is_computed: Tensor) -> Terms:
        """A series' first image is trained towards its rating, and the others towards its score less their damage."""
        places = torch.arange(len(batch), device=batch.device)
        first = (batch.groups[:, None] == batch.groups).int().argmax(1)
        kept = (1 - batch.damages) / (1 - batch.damages[first])
        later, leading = is_computed & (first != places), is_computed & (first == places)
        expected = 1 + (scores[first].detach() - 1) * kept
        changes = functional.smooth_l1_loss(scores[later], expected[later], reduction="sum", beta=0.5)
        datasets: Any = self.run.settings.datasets
        anchors = [
            datasets[images.name].computed.anchor
            for (images, _), is_first in zip(batch.rows, leading.tolist(), strict=True)
            if is_first
        ]
        errors = (scores - batch.ratings)[leading].square() * torch.tensor(anchors, device=batch.device)
        return {"change": self.change_weight * changes / later.sum().clamp(min=1), "level": errors.mean()}

    def loss_weights(self, history: list[dict[str, float]]) -> dict[str, float]:
        if self.weighting == "equal" or len(history) < 2:
            return {}
        names = [name for name in _TASKS if history[-1].get(name)]
        last, before = (torch.tensor([history[epoch].get(name, 0.0) for name in names]) for epoch in (-1, -2))
        return dict(zip(names, dynamic_weights(last, before).tolist(), strict=True))

    def scores(self, features: Tensor) -> Tensor:
        return self.predict(features).scores

    def output(self, images: Images, readout: str) -> tuple[Any, Images]:
        features, readable = self.run.encoded(images, self.encoder())
        whole, output = self.predictions(features)
        if readout == "whole":
            output.scores = whole.scores
        return output, readable
