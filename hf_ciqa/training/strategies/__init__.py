"""Ways to learn one task after another. A strategy is the one subclass of `Strategy` in the file of its name."""

import importlib
import pkgutil
from typing import Any

from ..config.parsing import changed, check_known
from ..config.schema import Settings
from .common.strategy import Strategy


def strategy_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.ispkg]


def _strategy_class(name: str) -> type[Strategy]:
    module = importlib.import_module(f".{name}", __name__)
    own = (each for each in vars(module).values() if isinstance(each, type) and each.__module__ == module.__name__)
    return next(each for each in own if issubclass(each, Strategy))


def new_strategy(settings: Settings) -> Strategy:
    """The strategy that the settings name. The options of the others are checked too."""
    check_known([settings.strategy], strategy_names(), "strategy")
    check_known(settings.options, strategy_names(), "options")
    options: dict[str, dict[str, Any]] = {settings.strategy: {}} | settings.options
    built = {name: changed(_strategy_class(name)(), values, f"options.{name}") for name, values in options.items()}
    return built[settings.strategy]
