"""LIQA's config."""

from typing import ClassVar

from .configuration_continual import ContinualConfig


class LiqaConfig(ContinualConfig):
    """The defaults are the paper's, except for the widths, which it does not give. See also `ContinualConfig`.

    Args:
        pooling: the paper's `average` of the last stage, or two of ours: the means and spreads after every block of
            a ResNet (`stages`), or of a vision transformer under a shared network (`tokens`).
        tasks: the names of the tasks learned so far, in order. They share one head.
        types: the distortions, or the datasets, that the generator can replay. Each has a head of its own in the
            generator and the discriminator, and an auxiliary quality head.
        head_size: the width of the hidden layer of the quality head, and of each auxiliary one.
        noise_size: the width of the noise that the generator starts from.
        latent_size: the width of the generator's and the discriminator's hidden layers.

    Example:
        >>> from hf_ciqa import LiqaConfig, LiqaModel
        >>> model = LiqaModel(LiqaConfig(types=["blur", "noise"], head_size=64))  # with random weights
        >>> len(model.auxiliary_heads), model.head.hidden
        (2, Linear(in_features=512, out_features=64, bias=True))
    """

    model_type = "liqa"
    choices: ClassVar = {"pooling": ("average", "stages", "tokens")}

    pooling: str = "average"
    tasks: list[str] | tuple[str, ...] = ()
    types: list[str] | tuple[str, ...] = ()
    head_size: int = 256
    noise_size: int = 64
    latent_size: int = 256
