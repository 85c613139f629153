"""Reading settings from YAML files and the command line, with a clear error for every slip."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, cast

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from ...files import StrPath
from ...models.errors import InputError
from ...text_encoding import read_text
from .schema import AT_LEAST, CHOICES, PhaseSettings, Settings

T = TypeVar("T")


def check_known(names: Iterable[Any], known: Collection[Any], where: str) -> None:
    """Refuse a name that is not known, and suggest the nearest."""
    for name in names:
        if name not in known:
            choices = [str(each) for each in known]
            near = difflib.get_close_matches(str(name), choices, n=1)
            advice = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(choices) or 'nothing'}"
            raise InputError(f"{where}: {name!r} is unknown; {advice}")


def changed(original: T, changes: Mapping[str, Any], where: object) -> T:
    """A copy of a dataclass with changes, nested or with dotted names, checked for name and type."""
    try:
        merged = OmegaConf.structured(original)
        for name, value in changes.items():
            change = OmegaConf.create()
            OmegaConf.update(change, str(name), value)
            merged.merge_with(change)
        result = cast(T, OmegaConf.to_object(merged))
    except (OmegaConfBaseException, TypeError) as error:
        field, owner = getattr(error, "full_key", None), getattr(error, "object_type", None)
        if isinstance(error, ConfigKeyError | ConfigAttributeError) and is_dataclass(owner):
            check_known([error.key], [each.name for each in fields(owner)], f"{where}: {field}")
        raise InputError(f"{where}: {field or name}: {str(error).splitlines()[0]}") from error
    _check_values(result, f"{where}: ")
    return result


def _check_values(settings: Any, prefix: str) -> None:
    for name, value in vars(settings).items():
        if is_dataclass(value):
            _check_values(value, f"{prefix}{name}.")
        elif isinstance(value, dict):
            for key, each in value.items():
                if is_dataclass(each):
                    _check_values(each, f"{prefix}{name}.{key}.")
        elif allowed := getattr(settings, "choices", CHOICES).get(name):
            check_known([value], allowed, f"{prefix}{name}")
        elif value is not None and name in AT_LEAST and not value >= AT_LEAST[name]:
            raise InputError(f"{prefix}{name}: must be at least {AT_LEAST[name]}, not {value}")


def for_later_tasks(phase: PhaseSettings, where: str) -> PhaseSettings:
    return changed(replace(phase, later={}), phase.later, f"{where}.later")


def _read_yaml(file: Path) -> dict[str, Any]:
    try:
        text = read_text(file)
        if not isinstance(yaml.safe_load(text), dict):
            raise InputError(f"{file}: must hold settings as `name: value` lines")
        # OmegaConf's own parser reads 1e-4 as a number and refuses a field that is given twice.
        return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(text)))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from error
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{file}{line}: not valid YAML: {cause}") from error


def read_settings(file: StrPath, _extending: tuple[Path, ...] = ()) -> Settings:
    """A file's settings, over those of the file that its `extends` names."""
    path = Path(file)
    if path.resolve() in _extending:
        raise InputError(f"{path}: extends itself")
    tree = _read_yaml(path)
    parent = tree.pop("extends", None)
    base = read_settings(path.parent / str(parent), (*_extending, path.resolve())) if parent else Settings()
    variants = tree.get("variants")
    for each in (tree, *(variants.values() if isinstance(variants, dict) else ())):
        _find_strategy_file(each, path.parent)
    return changed(replace(base, variants={}), tree, path)


def _find_strategy_file(changes: Any, folder: Path) -> None:
    """A strategy's file is sought from the YAML file's folder, and then from the current one."""
    named = changes.get("strategy") if isinstance(changes, dict) else None
    if isinstance(named, str) and named.endswith(".py") and (folder / named).is_file():
        changes["strategy"] = str(folder / named)


def parse_overrides(arguments: Iterable[str]) -> dict[str, Any]:
    """`a.b=1`, `--a.b=1` and `--a.b 1`, with values in YAML."""
    changes, words = {}, iter(arguments)
    for word in words:
        name, equals, text = word.removeprefix("--").partition("=")
        value = text if equals else next(words, None) if word.startswith("--") else None
        if value is None:
            raise InputError(f"{word}: an override is written name=value")
        try:
            parsed: Any = OmegaConf.to_container(OmegaConf.from_dotlist([f"value={value}"]))
        except (yaml.YAMLError, OmegaConfBaseException) as error:
            raise InputError(f"{word}: its value is not valid YAML") from error
        first, dot, rest = name.partition(".")
        changes[first.replace("-", "_") + dot + rest] = parsed["value"]
    return changes
