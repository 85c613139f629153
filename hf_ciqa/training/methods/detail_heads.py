"""Taking a trained detail head from another checkpoint."""

from typing import Any

from ...models.errors import InputError
from ...zoo.loading import load


def copy_detail_head(model: Any, checkpoint: str) -> None:
    other = load(checkpoint, device="cpu")[0]
    source = getattr(other, "detail", None)
    if source is None or model.detail is None:
        lacking = "the model; set model.detail_backbone" if source else checkpoint
        raise InputError(f"weights.detail_head: there is no detail head in {lacking}")
    # Only LIQE names a distortion.
    state = {name: each for name, each in source.state_dict().items() if not name.startswith("naming.")}
    wanted = model.detail.state_dict()
    if unfit := [name for name, each in state.items() if name not in wanted or wanted[name].shape != each.shape]:
        raise InputError(f"weights.detail_head: that of {checkpoint} does not fit the model's, at {unfit[0]}")
    model.detail.load_state_dict(state, strict=False)
    if getattr(model.config, "distortions", None):
        copy_naming(model, other)


def copy_naming(model: Any, source: Any) -> None:
    """For the distortions that both LIQE models know. The tiles never name any other."""
    known, naming = list(getattr(source.config, "distortions", ())), model.detail.naming
    for row, name in enumerate(model.config.distortions):
        naming.weight.data[row] = source.detail.naming.weight[known.index(name)] if name in known else 0
        naming.bias.data[row] = source.detail.naming.bias[known.index(name)] if name in known else -10
