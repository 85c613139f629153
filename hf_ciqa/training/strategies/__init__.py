"""Ways to learn one task after another. A strategy is the one subclass of `Strategy` in the file of its name."""

from .common.lookup import new_strategy, own_strategies, strategy_name, strategy_names

__all__ = ["new_strategy", "own_strategies", "strategy_name", "strategy_names"]
