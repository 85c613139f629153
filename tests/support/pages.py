"""Markdown pages as tests read them: their snippets and their links."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

from tests.support.models import photo

CHECKOUT = Path(__file__).parents[2]
NOT_RUN = "<!-- not run -->"
_PARSER = MarkdownIt("commonmark").enable("table")


def snippets(text, languages=("python",), *, runnable_only=True):
    """Each fenced block, after as many empty lines as make a traceback name its line on the page."""
    lines = text.splitlines()
    return [
        "\n" * (token.map[0] + 1) + token.content
        for token in _PARSER.parse(text)
        if token.type == "fence"
        and token.info.strip() in languages
        and not (runnable_only and "\n".join(lines[: token.map[0]]).rstrip().endswith(NOT_RUN))
    ]


def run_snippets(text, name="<page>"):
    """Run a page's Python in order, and give the names that it defined."""
    names = {"__name__": "__main__"}
    for snippet in snippets(text):
        exec(compile(snippet, name, "exec"), names)
    return names


def write_photos(folder):
    """The files that snippets may count on."""
    (folder / "photos").mkdir()
    for seed, name in enumerate(["photo.jpg", "a.jpg", "b.png", *(f"photos/{n}.jpg" for n in range(1, 7))]):
        photo(288, 224, seed).save(folder / name)


def _anchors(page):
    tokens = _PARSER.parse(page.read_text(encoding="utf-8"))
    headings = (tokens[place + 1].content for place, token in enumerate(tokens) if token.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    """Relative links and pictures that lead to no file, or to no heading in it."""
    broken = []
    for link in re.findall(r'(?:href|src)="([^"]+)"', _PARSER.render(page.read_text(encoding="utf-8"))):
        parts = urlsplit(link)
        if not parts.scheme:
            target = page.parent / unquote(parts.path) if parts.path else page
            has_heading = parts.fragment and target.suffix == ".md"
            if not target.exists() or (has_heading and unquote(parts.fragment) not in _anchors(target)):
                broken.append(link)
    return broken
