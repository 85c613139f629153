"""Each task in turn, with nothing against forgetting."""

from dataclasses import dataclass

from .common.strategy import Strategy


@dataclass
class FineTune(Strategy):
    """SH-CL with a single head, MH-CL with one for each task, and joint learning where one task joins all sets."""
