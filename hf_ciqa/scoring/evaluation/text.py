"""An evaluation as lines for a person to read."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..plain_text import printable


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}"


def as_table(result: Mapping[str, Any]) -> str:
    return "\n".join(printable(line).rstrip() for line in _lines(result))


def _lines(result: Mapping[str, Any]) -> Iterator[str]:
    images = f"{result['n']:,}"
    if result["n"] != result["listed"]:
        images += f" of {result['listed']:,} ({result['missing']:,} missing, {len(result['unreadable']):,} unreadable)"
    interval = result["srcc_interval"]
    chosen = "".join(f", {kind} {result[kind]}" for kind in ("domain", "task") if result[kind])
    fields = {
        "model": result["model"] + chosen + ("" if result["backend"] == "torch" else f", by {result['backend']}"),
        "data": f"{result['dataset']}, {result['split']}  ({result['flags']})",
        "images": images,
        "SRCC": _figure(result["srcc"])
        + (f"  95% interval {interval[0]:.4f} to {interval[1]:.4f}" if interval else ""),
        "KRCC": _figure(result["krcc"]),
        "PLCC": _figure(result["plcc"]),
        "RMSE": _figure(result["rmse"]),
    }
    if result["plcc"] is not None:
        fields["PLCC"] += f"  after a logistic fit with {result['logistic']} parameters"
        fields["RMSE"] += f"  on the scale 1 to 5; {result['raw_rmse']:.4g} on the ratings' own"
    for task in ("scene", "distortion"):
        if task in result:
            fields[task] = f"{result[task]['accuracy']:.1%} right, on {result[task]['n']:,} labelled images"
    yield from (f"{label:<11}{text}" for label, text in fields.items())
    if kinds := result["by_distortion"]:
        width, measures = max(4, *map(len, kinds)), ("srcc", "krcc", "plcc", "rmse")
        yield ""
        yield f"{'type':<{width}}{'images':>9}" + "".join(f"{measure.upper():>9}" for measure in measures)
        for kind, own in kinds.items():
            yield f"{kind:<{width}}{own['n']:>9,}" + "".join(f"{_figure(own[measure]):>9}" for measure in measures)
