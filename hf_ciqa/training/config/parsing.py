"""Reading settings from YAML files and the command line, with a clear error for every slip."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields, is_dataclass, make_dataclass, replace
from inspect import signature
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
# What comes along with text that is copied from a page: its code fence, and no-break spaces in the layout.
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_LAYOUT = re.compile(r"^[-\xa0 ]+|[\xa0 ]*[:,][\xa0 ]*|[\xa0 ]+(?=#|$)", re.MULTILINE)
_YAML_CAUSES = {
    "found character '\\t'": "it holds a tab; indent with spaces",
    "found unknown escape": "a backslash stands within double quotes; use single ones",
    "could not find expected ':'": "a colon and a space must follow the name",
    "but found another document": "a second document begins here",
}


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
            # YAML reads a bare `no` as false.
            OmegaConf.update(change, str(name), "no" if name == "precision" and value is False else value)
            merged.merge_with(change)
        result = cast(T, OmegaConf.to_object(merged))
    except (OmegaConfBaseException, TypeError) as error:
        field, owner = getattr(error, "full_key", None), getattr(error, "object_type", None)
        if isinstance(error, ConfigKeyError | ConfigAttributeError) and is_dataclass(owner):
            check_known([error.key], [each.name for each in fields(owner)], f"{where}: {field}")
        cause = str(error).splitlines()[0]
        if re.search("is not Optional|value 'None'", cause):
            cause = "has no value; give one, or leave the line out"
        raise InputError(f"{where}: {field or name}: {cause}") from error
    _check_values(result, f"{where}: ")
    return result


def arguments_for(function: Callable[..., Any], given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """With numbers and truth values in the types that `function` declares: the text "false" would count as true."""
    declared = signature(function).parameters
    typed = [each for name, each in declared.items() if name in given and each.annotation in (bool, int, int | None)]
    holder = make_dataclass("Arguments", [(each.name, each.annotation, each.default) for each in typed])()
    return {**given, **vars(changed(holder, {each.name: given[each.name] for each in typed}, where))}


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
        elif name == "betas" and (len(value) != 2 or not all(0 <= each < 1 for each in value)):
            raise InputError(f"{prefix}{name}: must be two numbers from 0 to below 1, not {value}")
        elif name == "dropout" and not value < 1:
            raise InputError(f"{prefix}{name}: must be below 1, not {value}")


def for_later_tasks(phase: PhaseSettings, where: str) -> PhaseSettings:
    return changed(replace(phase, later={}), phase.later, f"{where}.later")


def _read_yaml(file: Path) -> dict[str, Any]:
    try:
        text = _FENCE.sub("", re.sub("\r\n?", "\n", read_text(file)))
        text = _LAYOUT.sub(lambda found: found[0].replace("\xa0", " "), text)
        if not isinstance(yaml.safe_load(text), dict):
            raise InputError(f"{file}: must hold settings as `name: value` lines")
        # OmegaConf's own parser reads 1e-4 as a number and refuses a field that is given twice.
        return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(text)))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from error
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        # A missing colon is noticed only on a later line.
        mark = getattr(error, "context_mark" if cause.startswith("could not find") else "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = next((plain for start, plain in _YAML_CAUSES.items() if cause.startswith(start)), cause)
        raise InputError(f"{file}{line}: not valid YAML: {cause}") from error


def read_settings(file: StrPath, _extending: tuple[Path, ...] = ()) -> Settings:
    """A file's settings, over those of the file that its `extends` names."""
    path = Path(file)
    if path.resolve() in _extending:
        raise InputError(f"{path}: extends itself")
    tree = _read_yaml(path)
    parent = tree.pop("extends", None)
    if parent and not (path.parent / str(parent)).exists():
        raise InputError(f"{path}: extends {parent}, which is no file in {path.absolute().parent}")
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
