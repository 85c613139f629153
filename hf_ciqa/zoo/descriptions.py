"""What each named model is, in one line."""

DESCRIPTIONS = {
    "liqe-r18": "LIQE's method on a small backbone, not the authors' model; also names scene and distortion",
    "lwf-kg-r18": "LwF-KG: a head for each rated set and a gate between them; `learn` starts from it",
    "liqa-r18": "LIQA: one head, kept from forgetting by generated features",
    "sfuda-r18": "SFUDA: a distribution of ratings, in a domain; `adapt` starts from it",
    "liqe-mix": "LIQE's released ViT-B/32 weights, trained on six sets; under their authors' terms",
    "liqe-koniq": "LIQE's released ViT-B/32 weights, trained on KonIQ-10k; under their authors' terms",
}


def list_models() -> dict[str, str]:
    """Every name that `pipeline` and `--model` know, with a line that describes it. This imports no torch."""
    return dict(DESCRIPTIONS)
