"""A checkpoint's network in ONNX Runtime. Once its graph is cached, this imports neither torch nor transformers."""

import json
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import onnxruntime

from ...models.cores import thread_count
from ...models.graph_inputs import OUTPUT_FIELDS, graph_inputs
from ...models.rows import Row, SceneWords, described
from ...models.views import ViewCutter, Views
from ...zoo.names import downloaded
from .graph_cache import cached_graph


def _open_session(file: Path, threads: int) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 3
    # Idle threads would take the cores from those that decode the next picture.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    return onnxruntime.InferenceSession(file, options, ["CPUExecutionProvider"])


class _Sessions:
    """The ONNX Runtime sessions of one process, keyed by their number of threads."""

    def __init__(self) -> None:
        self.threads, self.opening = thread_count(), threading.Lock()
        self.opened: dict[int, Any] = {}


class _Graph:
    """Runs a graph. A few pictures use all threads in turn; many run in parallel on one thread each."""

    def __init__(self, find: Callable[[], Path]) -> None:
        self._find, self.file = find, find()
        # A forked child has no threads, so it opens new sessions. It keeps the parent's, since closing them would hang.
        self._by_process: dict[int, _Sessions] = {}
        facts = self._session(self._here().threads).get_modelmeta().custom_metadata_map
        self.config, self.cutter = SimpleNamespace(**json.loads(facts["config"])), ViewCutter()
        vars(self.cutter).update(json.loads(facts["processor"]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_process": {}}

    def _here(self) -> _Sessions:
        return self._by_process.get(os.getpid()) or self._by_process.setdefault(os.getpid(), _Sessions())

    def _session(self, threads: int) -> Any:
        here = self._here()
        with here.opening:
            if threads not in here.opened:
                try:
                    here.opened[threads] = _open_session(self.file, threads)
                except Exception:  # The cache was emptied or damaged. ONNX Runtime's errors share no other class.
                    if here.opened:  # Reusing an open session gives the same scores and avoids an export.
                        here.opened[threads] = next(iter(here.opened.values()))
                    else:
                        self.file = self._find()
                        here.opened[threads] = _open_session(self.file, threads)
            return here.opened[threads]

    def _row(self, session: Any, views: Views, scenes: SceneWords | None) -> Row:
        outputs = zip(session.get_outputs(), session.run(None, graph_inputs(views, self.cutter)), strict=True)
        fields = {OUTPUT_FIELDS.get(output.name, output.name): values[None] for output, values in outputs}
        return described(fields, self.config, scenes)[0]

    def rows(self, views: list[Views], scenes: SceneWords | None) -> list[Row]:
        threads = self._here().threads
        if len(views) < 2 * threads or threads == 1:
            return [self._row(self._session(threads), each, scenes) for each in views]
        session = self._session(1)
        with ThreadPoolExecutor(threads, thread_name_prefix="hf-ciqa-score") as pool:
            return list(pool.map(lambda each: self._row(session, each, scenes), views))


def _graph_file(name: str, folder: Path, head: dict[str, str], int8: bool) -> Path:
    # The checkpoint's folder may lie in a cache too.
    return cached_graph(name, folder if folder.is_dir() else downloaded(name), head, int8=int8)


class OnnxModel:
    """A model in ONNX Runtime. It exports a separate graph for each domain or task, and for `embedding`."""

    device = SimpleNamespace(type="cpu")

    def __init__(self, name: str, *, int8: bool, domain: str | None = None, task: str | None = None) -> None:
        self.name, self.folder, self._int8 = name, downloaded(name), int8
        self._graphs: dict[tuple[tuple[str, str], ...], _Graph] = {}
        first = self._graph(self.head(domain, task))
        self.config, self.cutter = first.config, first.cutter

    def head(self, domain: str | None, task: str | None) -> dict[str, str]:
        """Return the keyword arguments for `score_views`. Raises if the model has no such domain or task."""
        given = {kind: name for kind, name in (("domain", domain), ("task", task)) if name is not None}
        if given:
            self._graph(given)
        return given

    def _graph(self, head: dict[str, str]) -> _Graph:
        key = tuple(sorted(head.items()))
        if key not in self._graphs:
            self._graphs[key] = _Graph(partial(_graph_file, self.name, self.folder.absolute(), head, self._int8))
        return self._graphs[key]

    def score_views(self, views: list[Views], scenes: SceneWords | None = None, **head: Any) -> list[Row]:
        return self._graph(head).rows(views, scenes)
