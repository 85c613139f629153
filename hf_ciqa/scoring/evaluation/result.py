"""What `hf_ciqa.evaluate` returns."""

from collections.abc import Mapping
from typing import Any

from ...files import StrPath
from .text import as_latex, as_markdown


class Evaluation(dict[str, Any]):
    """The JSON of `hf-ciqa evaluate` as a dict, which can also be typeset and plotted."""

    def __init__(self, figures: Mapping[str, Any], columns: Mapping[str, Mapping[str, list[Any]]]) -> None:
        super().__init__(figures)
        self._columns = columns

    def to_markdown(self) -> str:
        return as_markdown(self)

    def to_latex(self) -> str:
        """Tables for the package booktabs."""
        return as_latex(self)

    def plot(self, path: StrPath) -> None:
        """Draw scores against ratings in a PNG, SVG or PDF file, with a panel for each source of scores."""
        from .plot import plot_scores

        plot_scores(path, self._columns, f"{self['dataset']}, {self['split']}", self["logistic"])
