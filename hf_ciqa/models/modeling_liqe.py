"""LIQE, which predicts quality, scene and distortion from an image's similarity to text prompts."""

import math
import os
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

from .backbone_siglip import SiglipTower
from .clip_towers import StageTower, build_image_tower, build_text_tower
from .configuration_liqe import LiqeConfig
from .detail_head import Damage, DetailHead, TileFeatures, less_damage, worst_tile
from .errors import InputError
from .frozen import in_eval_mode_if_frozen, is_frozen
from .layers import average_over_crops, input_for
from .losses import distortion_loss, ranking_loss, scene_loss
from .map_tiles import NO_MAP
from .modeling_quality import QualityModel
from .optional_labels import WithOptionalLabels
from .outputs import LiqeOutput
from .quality_map import local_quality

# At this damage or more, only the detail head decides which distortion is reported.
_DECISIVE_DAMAGE = 0.3
_PROMPTS_AT_ONCE = 55


class LiqeModel(QualityModel):
    """Zhang et al., "Blind Image Quality Assessment via Vision-Language Correspondence", CVPR 2023.

    `prompt_embeddings` caches the text tower's output, so scoring needs no text tower. While the model is learning, it
    runs the tower instead and marks the cache as stale. `eval()` refreshes a stale cache, and saving always does.

    A detail head is not the paper's. It takes a share d of the score, for the damage that it finds in a few tiles:
    1 + (score − 1)(1 − d).
    """

    config_class = LiqeConfig

    def __init__(self, config: LiqeConfig) -> None:
        super().__init__(config)
        prompts = len(config.prompts())
        self.visual = build_image_tower(config)
        self.logit_scale = nn.Parameter(torch.tensor(math.log(1 / 0.07)))
        self.register_buffer("prompt_embeddings", functional.normalize(torch.randn(prompts, config.embed_dim), dim=-1))
        self.text = None if config.text_cfg is None else build_text_tower(config)
        if config.text_cfg is not None:
            # Stored, so that a checkpoint needs no tokenizer.
            length = config.text_cfg.get("context_length", 77)
            self.register_buffer("prompt_tokens", torch.zeros(prompts, length, dtype=torch.long))
        self._prompts_are_stale = False
        self.detail = None
        if config.detail_backbone:
            self.detail = DetailHead(
                config.detail_backbone, config.detail_backbone_args, config.detail_size, len(config.distortions)
            )
        self.post_init()

    def _init_weights(self, module: nn.Module) -> None:
        # The causal mask of CLIP's text tower is in no checkpoint, so loading leaves it unset.
        mask = getattr(module, "attn_mask", None)
        if isinstance(mask, Tensor):
            mask.copy_(torch.full_like(mask, -math.inf).triu(1))

    def backbones(self) -> list[nn.Module]:
        whole = self.visual.trunk if isinstance(self.visual, StageTower) else self.visual
        return [whole, self.detail.trunk] if self.detail else [whole]

    def encode(self, crops: Tensor) -> Tensor:
        # A logit is linear in the unit embedding, so the mean of these gives the mean of the logits (Eq. 2).
        return functional.normalize(self.visual(input_for(self.visual, crops)).float(), dim=-1)

    @property
    def gives_maps(self) -> bool:
        """Whether the image tower's patches can be scored one by one."""
        return self.config.image_pooling == "tokens" or isinstance(self.visual, SiglipTower)

    @in_eval_mode_if_frozen
    def features_with_patches(self, pixel_values: Tensor, crop_shapes: Tensor | None) -> tuple[Tensor, list[Tensor]]:
        """Return `features` and, from the same pass, each image's unit patch embeddings, (rows, columns, width)."""
        if not self.gives_maps or (pixel_values.ndim == 5 and pixel_values.shape[1] > 1):
            raise InputError(NO_MAP)
        tower: Any = self.visual
        by_image: dict[int, Tensor] = {}

        def encode(pictures: Tensor, images: Tensor) -> Tensor:
            outputs = tower.with_patches(input_for(tower, pictures))
            whole, patches = (functional.normalize(each.float(), dim=-1) for each in outputs)
            by_image.update(zip(images.tolist(), patches, strict=True))
            return whole

        features = average_over_crops(encode, pixel_values, crop_shapes)
        return features, [by_image[index] for index in range(len(features))]

    def _quality_maps(
        self, scores: Tensor, patches: list[Tensor], prompts: Tensor, tile_damage: Tensor | None
    ) -> tuple[Tensor, ...]:
        """`tile_damage` is the damage in each image's grid of tiles, (images, rows, columns)."""
        damage = [None] * len(patches) if tile_damage is None else tile_damage
        patch_scores = [self.predict(each.flatten(0, 1), prompts)["scores"].view(each.shape[:2]) for each in patches]
        return tuple(map(local_quality, scores, patch_scores, damage))

    def encode_prompts(self) -> Tensor:
        """The prompts' unit embeddings: from the text tower if there is one, else as stored."""
        if (text := self.text) is None:
            return self.prompt_embeddings
        self._prompts_are_stale |= self._is_learning()  # A new model is in training mode without a call of `train`.
        tokens, masks = self._without_padding(text)

        def encode(part: Tensor) -> Tensor:
            return torch.func.functional_call(text, masks, part)

        if torch.is_grad_enabled():
            # Each part is computed again for its gradient, so that only one part's activations are ever held.
            parts = [checkpoint(encode, part, use_reentrant=False) for part in tokens.split(_PROMPTS_AT_ONCE)]
        else:
            parts = [encode(tokens)]
        return functional.normalize(torch.cat(parts).float(), dim=-1)

    def _without_padding(self, text: nn.Module) -> tuple[Tensor, dict[str, Tensor]]:
        """CLIP's tower reads a prompt at its last token, which sees nothing after it. Other towers get all tokens."""
        tokens = self.prompt_tokens
        mask = getattr(text, "attn_mask", None)
        if mask is None or text.pool_type != "argmax" or text.cls_emb is not None or torch.compiler.is_compiling():
            return tokens, {}
        length = int(tokens.argmax(1).max()) + 1
        return tokens[:, :length], {"attn_mask": mask[:length, :length]}  # older open_clip does not cut the mask

    def store_prompts(self) -> None:
        if self.text is not None:
            was_training = self.text.training
            self.text.eval()
            with torch.no_grad():
                self.prompt_embeddings.copy_(self.encode_prompts())
            self.text.train(was_training)
        self._prompts_are_stale = self._is_learning()

    def _is_learning(self) -> bool:
        return self.training and self.text is not None and not is_frozen(self)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self._prompts_are_stale |= self._is_learning()
        if not mode and self._prompts_are_stale:
            self.store_prompts()
        return self

    def _current_prompts(self) -> Tensor:
        if self._is_learning():
            return self.encode_prompts()
        if self._prompts_are_stale:  # The model was frozen in training mode.
            self.store_prompts()
        return self.prompt_embeddings

    def predict(self, features: Tensor, prompts: Tensor | None = None) -> LiqeOutput:
        config = self.config
        prompts = self.prompt_embeddings if prompts is None else prompts
        logits = self.logit_scale.float().exp() * features @ prompts.float().T
        sizes = [len(config.qualities), len(config.scenes), len(config.distortions)]
        if config.templates == "separate":
            quality, scene, distortion = (part.softmax(-1) for part in logits.split(sizes, dim=-1))
        else:
            joint = logits.softmax(-1).unflatten(-1, [max(size, 1) for size in sizes])
            quality, scene, distortion = joint.sum((2, 3)), joint.sum((1, 3)), joint.sum((1, 2))
        raw_scores = (quality * torch.arange(1, sizes[0] + 1, device=quality.device)).sum(-1)
        return LiqeOutput(
            scores=1 + (raw_scores - 1) * (4 / (sizes[0] - 1)),
            raw_scores=raw_scores,
            quality_probabilities=quality,
            scene=scene.argmax(-1) if config.scenes else None,
            scene_probabilities=scene if config.scenes else None,
            distortion=distortion.argmax(-1) if config.distortions else None,
            distortion_probabilities=distortion if config.distortions else None,
            embedding=features if config.text_encoder else None,
        )

    def damage(self, tiles: TileFeatures) -> Damage:
        assert self.detail
        with self._in_float32(tiles.statistics):
            return self.detail(tiles)

    def predictions(self, features: Tensor, prompts: Tensor | None, damage: Damage | None) -> tuple[Any, Any]:
        """Return the output for the whole picture, and the same output after `damage` has lowered its scores."""
        whole: Any = self.predict(features, prompts)
        if damage is None:
            return whole, whole
        fields = {name: less_damage(whole[name], damage.share) for name in ("scores", "raw_scores")}
        fields["detail_cost"] = whole.scores - fields["scores"]
        if self.config.distortions:
            tiles_weight = (damage.share[:, None] / _DECISIVE_DAMAGE).clamp(max=1)
            chances = (1 - tiles_weight) * whole.distortion_probabilities + tiles_weight * damage.causes
            fields |= {"distortion": chances.argmax(-1), "distortion_probabilities": chances}
        return whole, LiqeOutput(**{**whole, **fields})

    def task_losses(
        self,
        output: Any,
        labels: Tensor | None,
        groups: Tensor | None,
        scenes: Tensor | None,
        distortions: Tensor | None,
        sets: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """The terms of Eq. 10, for the tasks that have both prompts and labels."""
        config, losses = self.config, {}
        if labels is not None:
            losses["quality"] = ranking_loss(output.scores, labels, groups, sets=sets, scale=config.pair_scale)
        if scenes is not None and config.scenes:
            losses["scene"] = scene_loss(output.scene_probabilities, scenes, softmax=config.scene_loss == "softmax")
        if distortions is not None and config.distortions:
            losses["distortion"] = distortion_loss(output.distortion_probabilities, distortions)
        return losses

    def forward(
        self,
        pixel_values: Tensor,
        crop_shapes: Tensor | None = None,
        labels: Tensor | None = None,
        groups: Tensor | None = None,
        scene_labels: Tensor | None = None,
        distortion_labels: Tensor | None = None,
        tile_values: Tensor | None = None,
        tile_boxes: Tensor | None = None,
        image_sizes: Tensor | None = None,
        map_tile_values: Tensor | None = None,
        quality_map: bool = False,
        embedding: bool = False,
    ) -> LiqeOutput:
        """`labels` are ratings, compared only between images with the same number in `groups` (their dataset).

        `scene_labels` is multi-hot and `distortion_labels` holds indices; zeros and -1 mean no label. `tile_values`,
        `tile_boxes` and `image_sizes` are the processor's, for a detail head; without them the whole picture alone is
        scored. `quality_map` and `embedding` add to the output. A map shows faults of fine detail, such as noise in a
        large photo, only with `map_tile_values`, which the pipeline gives.
        """
        if quality_map:
            features, patches = self.features_with_patches(pixel_values, crop_shapes)
        else:
            features = self.features(pixel_values, crop_shapes)
        prompts = self._current_prompts()
        damage = worst = tile_damage = None
        if self.detail and tile_values is not None and image_sizes is not None:
            damage = self.damage(self.detail.features(tile_values, image_sizes))
            worst = worst_tile(damage, tile_boxes)
            if quality_map and map_tile_values is not None:
                tiles = self.detail.features(map_tile_values.flatten(1, 2), image_sizes)
                with self._in_float32(features):
                    tile_damage = self.detail.local_damage(tiles).view(map_tile_values.shape[:3])
        with self._in_float32(features):
            _, output = self.predictions(features, prompts, damage)
            output.worst_tile = worst
            if quality_map:
                output.quality_map = self._quality_maps(output["scores"], patches, prompts, tile_damage)
            if embedding:
                output.pooler_output = features
            losses = self.task_losses(output, labels, groups, scene_labels, distortion_labels)
        return LiqeOutput(loss=torch.stack(list(losses.values())).sum(), **output) if losses else output

    def save_pretrained(
        self, save_directory: str | os.PathLike[str], *, keep_text_tower: bool = False, **kwargs: Any
    ) -> None:
        """Save with fresh prompt embeddings. Only training the prompts further needs `keep_text_tower`."""
        if keep_text_tower and self.text is None:
            raise InputError(f"{save_directory}: keep_text_tower was asked for, but this model has no text tower")
        self.store_prompts()
        text_cfg = self.config.text_cfg
        if not keep_text_tower:
            state = kwargs.get("state_dict") or self.state_dict()
            kwargs["state_dict"] = {
                name: each for name, each in state.items() if not name.startswith(("text.", "prompt_tokens"))
            }
            self.config.text_cfg = None
        try:
            super().save_pretrained(save_directory, **kwargs)
        finally:
            self.config.text_cfg = text_cfg

    forward = WithOptionalLabels(forward, "scene_labels", "distortion_labels")  # type: ignore[assignment]
