"""A comparison in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..plain_text import printable
from .comparison import LEVEL


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def verdict(figures: Mapping[str, Any]) -> str:
    if figures["p_value"] is None:
        words = "There are too few pictures for a test."
    elif figures["p_value"] >= LEVEL:
        words = "No significant difference."
    elif figures["difference"] > 0:
        words = "B scores significantly higher."
    elif figures["significant_drop"]:
        words = "B scores significantly lower."
    else:
        words = f"B scores significantly lower, but perhaps by no more than the margin of {figures['margin']:g}."
    return words + " Significantly more of B's pictures could not be scored." * figures["more_failures"]


def as_table(figures: Mapping[str, Any]) -> str:
    lines = [f"{label:<13}{text}" for label, text in _fields(figures)]
    return "\n".join(map(printable, [*lines, "", verdict(figures)]))


def _fields(figures: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for label in "AB":
        side = figures[label.lower()]
        rest = "".join(f", {side[kind]:,} {kind}" for kind in ("unpaired", "failed") if side[kind])
        scores = ", ".join(f"{name} {side[name]:.2f}" for name in ("mean", "median", "lowest"))
        yield label, f"{side['source']}: {side['compared']:,} compared{rest}; {scores}"
    yield "model", figures["model"] or "not recorded"
    yield "pairs", f"{figures['pairs']:,}, by name" if figures["paired"] else "none; the distributions are compared"
    difference = f"{figures['difference']:+.3f}"
    if ends := figures["interval"]:
        difference += f"  95% interval {ends[0]:+.3f} to {ends[1]:+.3f}, {p_value(figures['p_value'])}"
    yield "B minus A", difference
    among = "the pairs" if figures["paired"] else "random pairs"
    yield "B wins", f"{figures['wins']:.0%} of {among}, and loses {figures['losses']:.0%}"
    significant = [each for each in figures["distortions"] if each["p_value"] < LEVEL]
    for place, each in enumerate(significant or figures["distortions"][:1]):
        test = p_value(each["p_value"]) if significant else "which may be chance"
        yield "" if place else "more common", f"{each['distortion']}: from {each['a']:.1%} to {each['b']:.1%}, {test}"
