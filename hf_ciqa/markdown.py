"""The few pieces of Markdown that cards, results and benchmarks are made of."""

from collections.abc import Iterable, Sequence


def blocks(*parts: str) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(part for part in parts if part)


def section(title: str, *parts: str) -> str:
    """A heading and its parts, or nothing if there are none."""
    return blocks(f"## {title}", *parts) if any(parts) else ""


def code(language: str, *lines: str) -> str:
    return "\n".join([f"```{language}", *lines, "```"])


def bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items if item)


def grid(header: Sequence[str], rows: Iterable[Sequence[object]], *, aligned: bool = False) -> str:
    """A table. `aligned` pads its cells, for reading in a terminal."""
    lines = [[_cell(each) for each in row] for row in (header, *rows)]
    widths = [max(map(len, column)) if aligned else 0 for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * (width if aligned else 3) for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def table(rows: Sequence[dict[str, str]]) -> str:
    """Rows keyed by their column's heading. A column with nothing in it is left out."""
    headings = [name for name in dict.fromkeys(name for row in rows for name in row) if any(r.get(name) for r in rows)]
    if not headings:
        return ""
    return grid(headings, ([row.get(name) or "–" for name in headings] for row in rows))


def number(value: float | None, digits: int = 3) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def listed(names: Sequence[str]) -> str:
    """As in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _cell(value: object) -> str:
    return " ".join(str(value).split()).replace("|", "\\|")
