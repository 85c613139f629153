"""A user's names of tasks, tables and folders, kept as plain text in a card's Markdown."""

import re

# An underscore within a word means nothing to Markdown, and tables escape their own bars.
_MARKUP = re.compile(r"[\\`*\[\]<>&~#$]|(?<![^\W_])_|_(?![^\W_])")


def escaped(name: str) -> str:
    r"""On one line, and with no markup.

    >>> print(escaped("my_photos [new]\n*2*"))
    my_photos \[new\] \*2\*
    """
    return _MARKUP.sub(r"\\\g<0>", " ".join(name.split()))


def inline_code(name: str) -> str:
    return escaped(name) if "`" in name or "\n" in name else f"`{name}`"


def shell_block(command: str) -> str:
    """Within a fence that no line of the command can close."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", command))])
    return f"{fence}sh\n{command}\n{fence}"
