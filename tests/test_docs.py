"""The manual says what is so: its Python runs, its commands have the flags that it names, its links lead somewhere."""

import ast
import re

import pytest
import typer
from huggingface_hub import constants

import hub_upload
from hf_ciqa.cli.main import app
from hf_ciqa.zoo import comparison
from hf_ciqa.zoo.catalog import RECOMMENDED, ZOO_ENTRIES
from hf_ciqa.zoo.checkpoints import ZOO_NAMES
from tests.support.marks import slow
from tests.support.pages import CHECKOUT, broken_links, run_snippets, snippets, write_photos

MANUAL = [
    *(CHECKOUT / name for name in ("README.md", "CHANGELOG.md", "recipes/README.md")),
    *sorted((CHECKOUT / "docs").glob("*.md")),
]
CARDS = sorted((CHECKOUT / "model_cards").rglob("*.md"))
PROGRAMS = {"hf-ciqa": app, "hub_upload.py": hub_upload.app}


def over(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(CHECKOUT).as_posix())


def unknown_words(text):
    """Subcommands and flags, in shell blocks and inline code, that the program does not have."""
    shell = "\n".join(snippets(text, ("sh", "bash", "shell", "console"), runnable_only=False)).replace("\\\n", " ")
    lines = [*shell.splitlines(), *re.findall(r"(?<!`)`([^`\n]+)`(?!`)", text)]
    unknown = []
    for line in lines:
        call = r"(?:^|[|;&$] |python )\s*(hf-ciqa|hub_upload\.py) ([^|;&#>]*)"
        for program, arguments in re.findall(call, line):
            command, words = typer.main.get_command(PROGRAMS[program]), arguments.split()
            while words and hasattr(command, "commands") and words[0][0].islower():
                if words[0] not in command.commands:
                    unknown.append(words[0])
                    break
                command = command.commands[words.pop(0)]
            known = {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
            unknown += [flag for flag in re.findall(r"(?<![\w-])--[a-z][\w-]*", arguments) if flag not in known]
    return unknown


WITH_PYTHON = [page for page in MANUAL if snippets(page.read_text(encoding="utf-8"), runnable_only=False)]


@over([page if page == CHECKOUT / "README.md" else slow(page) for page in WITH_PYTHON])
def test_python_runs(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    write_photos(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    for snippet in snippets(text, runnable_only=False):
        ast.parse(snippet, page.name)
    run_snippets(text, str(page))


@over(MANUAL + CARDS)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


@over(MANUAL + CARDS)
def test_commands_and_flags_exist(page):
    assert unknown_words(page.read_text(encoding="utf-8")) == []


def test_the_checks_find_faults(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `good` heading\n[a](#a-good-heading) [b](page.md#gone) ![c](gone.png) [d](https://example.org)\n\n"
        "`hf-ciqa scroe x`\n\n```sh\nhf-ciqa score x --model m \\\n  --modle m\n```\n\n"
        "<!-- not run -->\n```python\nraise SystemExit\n```\n\n```python\nx = 1\n```\n\n```python\ny = x + 1\n```\n"
    )
    assert broken_links(page) == ["page.md#gone", "gone.png"]
    assert unknown_words(page.read_text()) == ["--modle", "scroe"]
    assert run_snippets(page.read_text())["y"] == 2


@pytest.mark.parametrize("name", ZOO_NAMES)
def test_the_readme_names_every_checkpoint_and_gives_the_figures_of_the_recommended_ones(name):
    readme = (CHECKOUT / "README.md").read_text(encoding="utf-8")
    rows = [line for line in readme.splitlines() if line.startswith(f"| `{name}`")]
    row = f"| `{name}` | {ZOO_ENTRIES[name].use} | {' | '.join(comparison.measurements(name).values())} |"
    assert f"`{name}`" in readme
    assert rows == ([row] if name in RECOMMENDED else [])


def test_the_readmes_advice_has_the_figures_of_the_results():
    readme = (CHECKOUT / "README.md").read_text(encoding="utf-8")
    notes = "".join(re.findall(r"^(?:- |  ).*", readme.partition("## Choose a checkpoint")[2], re.MULTILINE))
    figures = re.findall(r"0\.\d{3}|\d+ MB", " ".join(comparison.advice()))
    assert figures and [figure for figure in figures if figure not in notes] == []


def test_the_readme_links_to_every_page():
    readme = (CHECKOUT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in (CHECKOUT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []
