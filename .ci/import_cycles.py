"""Fails if any modules of the package import each other, directly or not, even inside a function."""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp

graph = grimp.build_graph("hf_ciqa", cache_dir=None)
try:
    TopologicalSorter({each: graph.find_modules_directly_imported_by(each) for each in graph.modules}).prepare()
except CycleError as error:
    sys.exit(f"import cycle: {' -> '.join(reversed(error.args[1]))}")
