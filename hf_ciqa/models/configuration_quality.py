"""What every method's config holds."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, ClassVar

from transformers import PreTrainedConfig

from .configuration_backbone import BackboneConfig
from .errors import InputError, check_format_version

FORMAT_VERSION = 1
_PLAIN_TYPES: dict[Any, Any] = {int: int, float: (int, float), bool: bool, str: str}

logger = logging.getLogger(__name__)


class QualityConfig(PreTrainedConfig):
    """What every method's config holds. A field of the wrong type, or outside its `choices`, raises `InputError`.

    Args:
        format_version: the layout of the checkpoint. One from a later release is refused.
        backbone: the fields of a `BackboneConfig`. If None, the method's own fields name the backbone.
        training_splits: a record for each rated set that the weights have seen: its `dataset`, the `flags` that load
            it, and the sizes and digests of its parts. Training writes them, and `hf-ciqa evaluate` reads them to warn
            of test images that the model has met.

    Example:
        >>> QualityConfig(format_version=2)
        Traceback (most recent call last):
        hf_ciqa.models.errors.InputError: config.json: format 2 is newer than this hf-ciqa reads (1); upgrade hf-ciqa
    """

    choices: ClassVar[dict[str, tuple[str, ...]]] = {}

    format_version: int = FORMAT_VERSION
    backbone: dict[str, Any] | None = None
    training_splits: list[dict[str, Any]] | tuple[()] = ()

    def __post_init__(self, **kwargs: Any) -> None:
        super().__post_init__(**kwargs)
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type in _PLAIN_TYPES and not isinstance(value, _PLAIN_TYPES[field.type]):
                raise InputError(f"config.json: {field.name} is {value!r}, not of type {type(field.default).__name__}")
        check_format_version(self.format_version, FORMAT_VERSION, "config.json")
        for name, allowed in self.choices.items():
            if getattr(self, name) not in allowed:
                raise InputError(f"config.json: {name} is {getattr(self, name)!r}, not one of {', '.join(allowed)}")

    def described_backbone(self) -> BackboneConfig:
        """The backbone, from the field `backbone` or from those of earlier releases."""
        if self.backbone is None:
            return self._released_backbone()
        try:
            return BackboneConfig(**self.backbone)
        except TypeError as error:
            names = ", ".join(each.name for each in fields(BackboneConfig))
            raise InputError(f"config.json: backbone needs an architecture, and takes only {names}") from error

    def _released_backbone(self) -> BackboneConfig:
        return BackboneConfig(self.backbone_name, self.backbone_args or {})

    @contextmanager
    def _for_the_hub(self) -> Iterator[None]:
        """Without the records' `samples`: short hashes of a file's name and rating, which guessing can undo."""
        records = self.training_splits
        if any(each and "samples" in each for each in records or ()):
            logger.warning("Left out of config.json on the Hub: the hashes of some training images' names and ratings.")
            self.training_splits = [each and {k: v for k, v in each.items() if k != "samples"} for each in records]
        try:
            yield
        finally:
            self.training_splits = records

    def push_to_hub(self, *args: Any, **kwargs: Any) -> Any:
        """As in transformers, but without the hashes of training images' names and ratings."""
        with self._for_the_hub():
            return super().push_to_hub(*args, **kwargs)

    def save_pretrained(self, save_directory: str | os.PathLike[str], push_to_hub: bool = False, **kwargs: Any) -> None:
        """As in transformers. The hashes of training images' names and ratings are saved, but not pushed."""
        if push_to_hub:
            with self._for_the_hub():
                super().save_pretrained(os.fspath(save_directory), push_to_hub=True, **kwargs)
        super().save_pretrained(save_directory, **kwargs)
