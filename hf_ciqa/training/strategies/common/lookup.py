"""From the setting `strategy` to a class: a built-in one, one in a user's file, or one that a script passes."""

import importlib
import importlib.util
import pkgutil
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from types import ModuleType
from typing import Any

from ....models.errors import InputError
from ...config.parsing import changed, check_known
from ...config.schema import Settings
from .strategy import Strategy

_PACKAGE = __name__.rsplit(".", 2)[0]


def strategy_names() -> list[str]:
    """The built-in strategies."""
    return [module.name for module in pkgutil.iter_modules(sys.modules[_PACKAGE].__path__) if not module.ispkg]


def strategy_name(source: str | type[Strategy]) -> str:
    """The name of its options and saved state: a file's stem, or a class's name in snake case."""
    if isinstance(source, str):
        return Path(source).stem if source.endswith(".py") else source
    if not (isinstance(source, type) and issubclass(source, Strategy)):
        raise InputError(f"strategy: {source!r} is not a subclass of hf_ciqa.Strategy; pass the class itself")
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", source.__name__).lower()


def own_strategies(sources: Iterable[str | type[Strategy]]) -> dict[str, type[Strategy]]:
    """The user's own among some values of `strategy`, by name. Each file is run once."""
    found: dict[str, Path | type[Strategy]] = {}
    for source in sources:
        name = strategy_name(source)
        if name == source:
            continue
        origin = Path(source).expanduser().resolve() if isinstance(source, str) else source
        if name in strategy_names() or found.setdefault(name, origin) != origin:
            raise InputError(f"strategy: another strategy is already called {name!r}; rename {source}")
    classes = {name: _class_in(_run_file(each)) if isinstance(each, Path) else each for name, each in found.items()}
    return {name: _with_options(name, each) for name, each in classes.items()}


def new_strategy(settings: Settings, own: Mapping[str, type[Strategy]] | None = None) -> Strategy:
    """The strategy that the settings name. The options of the others are checked too."""
    own = own or {}
    known = [*strategy_names(), *own]
    check_known([settings.strategy], known, "strategy")
    check_known(settings.options, known, "options")
    options: dict[str, dict[str, Any]] = {settings.strategy: {}} | settings.options
    built = {}
    for name, values in options.items():
        strategy_class = own.get(name) or _class_in(importlib.import_module(f"{_PACKAGE}.{name}"))
        built[name] = changed(strategy_class(), values, f"options.{name}")
    return built[settings.strategy]


def _run_file(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"hf_ciqa_strategy_{file.stem}", file)
    if not (file.is_file() and spec and spec.loader):
        raise InputError(f"strategy: {file}: no such file")
    # Dataclasses look their module up to read its annotations.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _class_in(module: ModuleType) -> type[Strategy]:
    """The module's own subclass of `Strategy`, apart from those that it builds on."""
    classes = {each for each in vars(module).values() if isinstance(each, type) and each.__module__ == module.__name__}
    leaves = [c for c in classes if issubclass(c, Strategy) and not any(c in other.__mro__[1:] for other in classes)]
    if len(leaves) != 1:
        raise InputError(f"{module.__file__}: must define one subclass of hf_ciqa.Strategy, not {len(leaves)}")
    return leaves[0]


def _with_options(name: str, strategy_class: Any) -> type[Strategy]:
    """Annotated attributes are options, with or without `@dataclass`."""
    if "__dataclass_fields__" not in vars(strategy_class):
        dataclass(strategy_class)
    for each in fields(strategy_class):
        if each.default is MISSING and each.default_factory is MISSING:
            raise InputError(f"options.{name}: {each.name} needs a default in {strategy_class.__name__}")
    return strategy_class
