"""What each named model is, in one line."""

from .catalog import ZOO_ENTRIES

DESCRIPTIONS = {
    **{name: entry.description for name, entry in ZOO_ENTRIES.items()},
    "liqe-mix": "LIQE's released ViT-B/32 weights, trained on six sets; under their authors' terms",
    "liqe-koniq": "LIQE's released ViT-B/32 weights, trained on KonIQ-10k; under their authors' terms",
}


def list_models() -> dict[str, str]:
    """Return every name that `pipeline` and `--model` accept, with a one-line description. Does not import torch."""
    return dict(DESCRIPTIONS)
