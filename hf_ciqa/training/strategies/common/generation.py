"""The conditions that LIQA's generator is sampled at, and the losses that train it (Eq. 7 to 13)."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...engine.phase import Terms

SAMPLINGS = ("random", "quality", "type", "quality_and_type")
_BANDS = 5
_FIT_SAMPLES = 1500
_CORRECTIONS = 3
_LINEAR_MARGIN = 2.0  # a bias that keeps a leaky ReLU in its positive range


def replay_conditions(sampling: str, size: int, types: int) -> tuple[Tensor, Tensor]:
    """Qualities and types for about `size` features, spread evenly over what `sampling` names (Table 5)."""
    bands, kinds = _BANDS if "quality" in sampling else 1, types if "type" in sampling else 1
    places = torch.arange(max(1, size // (bands * kinds)) * bands * kinds)
    quality = (places % bands + torch.rand(len(places))) / bands
    return quality, places // bands % types if "type" in sampling else torch.randint(types, (len(places),))


def noise_for(model: Any, quality: Tensor) -> Tensor:
    return torch.randn(len(quality), model.config.noise_size).to(quality.device)


def _least_squares(layer: Any, inputs: Tensor, targets: Tensor, ridge: float = 1e-3) -> None:
    centred = inputs - inputs.mean(0)
    gram = centred.T @ centred
    gram += ridge * gram.diagonal().mean().clamp(min=1e-9) * torch.eye(len(gram), device=gram.device)
    layer.weight.copy_(torch.linalg.solve(gram.cpu(), (centred.T @ targets).cpu()).T)
    layer.bias.copy_(targets.mean(0) - layer.weight @ inputs.mean(0))


@torch.no_grad()
def fit_generator_head(model: Any, kind: int, real: Tensor, quality: Tensor) -> None:
    """Start a type as a Gaussian of its real features, whose mean follows the quality.

    From random weights, hundreds of steps of the game leave features that protect nothing.
    """
    embedding, layers, size = model.generator.embedding, model.generator.heads[kind].layers, model.config.noise_size
    for layer in (layers.hidden, *((embedding.hidden, embedding.output) if kind == 0 else ())):
        # Factorisations run on the CPU, as MPS lacks some.
        layer.weight.copy_(nn.init.orthogonal_(torch.empty(layer.weight.shape)))
        layer.bias.fill_(_LINEAR_MARGIN)
    if kind == 0:
        embedding.output.bias.copy_(-_LINEAR_MARGIN * embedding.output.weight.sum(1))
    layers.hidden.bias -= layers.hidden.weight.sum(1) / 2

    rows = torch.randperm(len(real))[:_FIT_SAMPLES]
    real, quality = model.standardise(real[rows]), quality[rows]
    # The discriminator starts out able to tell quality, and undecided on what is real.
    latent = model.discriminator.latent(real)
    _least_squares(model.discriminator.heads[kind], latent, torch.stack([quality, torch.zeros_like(quality)], 1), 0.1)
    centred, offsets = real - real.mean(0), quality - quality.mean()
    trend = offsets @ centred / offsets.square().sum().clamp(min=1e-9)
    factors = torch.svd_lowrank((centred - offsets[:, None] * trend).cpu(), min(size, *real.shape))
    _, spreads, directions = (each.to(real.device) for each in factors)
    asked = torch.rand(_FIT_SAMPLES).to(quality)
    noise = noise_for(model, asked)
    variation = (noise[:, : len(spreads)] * spreads / len(real) ** 0.5) @ directions.T
    targets = real.mean(0) + (asked - quality.mean())[:, None] * trend + variation
    # The added noise also changes the quality, so each target is moved until the head predicts the requested one.
    for _ in range(_CORRECTIONS):
        targets += (asked[:, None] - model.head(targets).sigmoid()) * trend
    _least_squares(layers.output, layers.activation(layers.hidden(embedding(noise) + asked[:, None])), targets)


def adversarial_terms(model: Any, real: Tensor, quality: Tensor, types: Tensor, quality_weight: float) -> Terms:
    """The generator's and discriminator's losses on the current types. Each has gradients for one network only."""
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
    """The shared layers keep the earlier types' features (Eq. 10) and the discriminator's outputs for them (Eq. 11)."""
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
