"""LIQA's generator: what to ask it for, and the losses that train it (Eq. 7 to 13)."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from ..loop import Terms

SAMPLINGS = ("random", "quality", "type", "quality_and_type")
_BANDS = 5


def replay_conditions(sampling: str, size: int, types: int) -> tuple[Tensor, Tensor]:
    """Qualities and types for about `size` features, spread evenly over what `sampling` names (Table 5)."""
    bands, kinds = _BANDS if "quality" in sampling else 1, types if "type" in sampling else 1
    places = torch.arange(max(1, size // (bands * kinds)) * bands * kinds)
    quality = (places % bands + torch.rand(len(places))) / bands
    return quality, places // bands % types if "type" in sampling else torch.randint(types, (len(places),))


def noise_for(model: Any, quality: Tensor) -> Tensor:
    return torch.randn(len(quality), model.config.noise_size).to(quality.device)


def adversarial_terms(model: Any, real: Tensor, quality: Tensor, types: Tensor, quality_weight: float) -> Terms:
    """Both players' losses on the current types; each term has gradients for its own player only."""
    fake = model.standardise(model.generate(noise_for(model, quality), quality, types))
    real_quality, real_logit = model.discriminator(model.standardise(real), types)
    fake_logit = model.discriminator(fake.detach(), types)[1]
    fixed = {name: each.detach() for name, each in model.discriminator.named_parameters()}
    judged_quality, judged_logit = torch.func.functional_call(model.discriminator, fixed, (fake, types))
    return {
        "discriminator": (functional.softplus(-real_logit) + functional.softplus(fake_logit)).mean(),
        "generator": functional.softplus(-judged_logit).mean(),
        "real quality": quality_weight * functional.mse_loss(real_quality, quality),
        "generated quality": quality_weight * functional.mse_loss(judged_quality, quality),
    }


def alignment_terms(model: Any, teacher: Any, quality: Tensor, types: Tensor, weight: float) -> Terms:
    """The shared layers keep the earlier types' features (Eq. 10) and the verdicts on them (Eq. 11)."""
    noise = noise_for(model, quality)
    with torch.no_grad():
        before = teacher.standardise(teacher.generate(noise, quality, types))
        verdicts = torch.stack(teacher.discriminator(before, types))
    now = model.standardise(model.generate(noise, quality, types))
    return {
        "generator alignment": weight * functional.mse_loss(now, before),
        "discriminator alignment": weight
        * functional.mse_loss(torch.stack(model.discriminator(before, types)), verdicts),
    }
