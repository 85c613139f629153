"""An evaluation as lines for a person to read, and as tables in Markdown or LaTeX."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ...markdown import blocks, grid
from ..plain_text import printable

_LATEX_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the end of a row, these would be taken for its arguments.
    "[": "{[}",
    "*": "{*}",
}


class _Table(NamedTuple):
    caption: str
    #: The first are the headings.
    rows: list[list[str]]
    #: How many columns, from the left, hold names.
    names: int


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}"


def as_table(result: Mapping[str, Any]) -> str:
    if "results" in result:
        return as_markdown(result)
    return "\n".join(printable(line).rstrip() for line in _lines(result))


def _lines(result: Mapping[str, Any]) -> Iterator[str]:
    images = f"{result['n']:,}"
    if result["n"] != result["listed"]:
        images += f" of {result['listed']:,} ({result['missing']:,} missing, {len(result['unreadable']):,} unreadable)"
    interval = result["srcc_interval"]
    chosen = "".join(f", {kind} {result[kind]}" for kind in ("domain", "task") if result[kind])
    if "predictions" in result:
        direction = ", lower is better" if result["lower_is_better"] else ""
        column = f", column {result['column']}" if result["column"] else ""
        source = {"scores": result["predictions"] + column + direction}
        images += f"; {result['extra']:,} extra rows" if result["extra"] else ""
    else:
        source = {"model": result["model"] + chosen + f", by {result['backend']}" * (result["backend"] != "torch")}
    fields = {
        **source,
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


def as_markdown(result: Mapping[str, Any]) -> str:
    return blocks(*(blocks(each.caption, grid(each.rows[0], each.rows[1:], aligned=True)) for each in _tables(result)))


def as_latex(result: Mapping[str, Any]) -> str:
    return blocks(*map(_latex_table, _tables(result)))


def _tables(result: Mapping[str, Any]) -> Iterator[_Table]:
    images = f"{result['n']:,}" + (f" of {result['listed']:,}" if result["n"] != result["listed"] else "")
    caption = f"{printable(result['dataset'])}, {result['split']}: {images} images."
    rows = [["Model", "SRCC", "95% interval", "KRCC", "PLCC", "RMSE"]]
    for each in result.get("results", [result]):
        others = (_short(each[name]) for name in ("krcc", "plcc", "rmse"))
        rows.append([printable(each["model"]), _short(each["srcc"]), _interval(each["srcc_interval"]), *others])
    yield _Table(f"{caption} PLCC and RMSE follow a logistic fit with {result['logistic']} parameters.", rows, 1)
    if tests := result.get("differences"):
        p_values = {"p": "p_value"} | ({"Holm's p": "adjusted_p_value"} if len(tests) > 1 else {})
        rows = [["First", "Second", "Difference", "95% interval", *p_values]]
        for test in tests:
            names = [printable(test["first"]), printable(test["second"])]
            figures = [_short(test["difference"], "+"), _interval(test["interval"])]
            rows.append([*names, *figures, *(_p_value(test[key]) for key in p_values.values())])
        units = f"{result['references']:,} references" if result["references"] else "images"
        yield _Table(f"The first's SRCC minus the second's, with a paired bootstrap over the {units}.", rows, 2)


def _short(value: float | None, sign: str = "") -> str:
    return "-" if value is None else f"{value:{sign}.3f}"


def _interval(ends: list[float] | None) -> str:
    return f"{_short(ends[0])} to {_short(ends[1])}" if ends else "-"


def _p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else _short(value)


def _latex_table(table: _Table) -> str:
    def line(cells: list[str]) -> str:
        figures = (re.sub(r"[-+<]?\d\.\d+", r"$\g<0>$", cell).replace("%", r"\%") for cell in cells[table.names :])
        return " & ".join([*map(_latex, cells[: table.names]), *figures]) + r" \\"

    headings, *rows = table.rows
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex(table.caption)}}}",
            rf"\begin{{tabular}}{{{'l' * table.names}{'r' * (len(headings) - table.names)}}}",
            r"\toprule",
            line(headings),
            r"\midrule",
            *map(line, rows),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def _latex(text: str) -> str:
    return "".join(_LATEX_SIGNS.get(sign, sign) for sign in text)
