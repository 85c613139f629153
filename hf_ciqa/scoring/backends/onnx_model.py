"""A checkpoint's network in ONNX Runtime. Once its graph is cached, this imports neither torch nor transformers."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import onnxruntime

from ...models.graph_inputs import OUTPUT_FIELDS, graph_inputs
from ...models.image_resizing import thread_count
from ...models.rows import Row, SceneWords, described
from ...models.views import ViewCutter, Views
from ...zoo.names import downloaded
from .graph_cache import cached_graph


class _Graph:
    """One picture gets all the threads. Several get one each, which wastes less on waiting."""

    def __init__(self, file: Path) -> None:
        self.file, self.threads = file, thread_count()
        self._sessions: dict[int, Any] = {}
        self._opening = threading.Lock()
        facts = self._session(self.threads).get_modelmeta().custom_metadata_map
        self.config, self.cutter = SimpleNamespace(**json.loads(facts["config"])), ViewCutter()
        vars(self.cutter).update(json.loads(facts["processor"]))

    def _session(self, threads: int) -> Any:
        with self._opening:
            if threads not in self._sessions:
                options = onnxruntime.SessionOptions()
                options.intra_op_num_threads, options.log_severity_level = threads, 3
                # Idle threads would take the cores from those that decode the next picture.
                options.add_session_config_entry("session.force_spinning_stop", "1")
                self._sessions[threads] = onnxruntime.InferenceSession(self.file, options, ["CPUExecutionProvider"])
            return self._sessions[threads]

    def _row(self, session: Any, views: Views, scenes: SceneWords | None) -> Row:
        outputs = zip(session.get_outputs(), session.run(None, graph_inputs(views, self.cutter)), strict=True)
        fields = {OUTPUT_FIELDS.get(output.name, output.name): values[None] for output, values in outputs}
        return described(fields, self.config, scenes)[0]

    def rows(self, views: list[Views], scenes: SceneWords | None) -> list[Row]:
        if len(views) < 2 * self.threads or self.threads == 1:
            return [self._row(self._session(self.threads), each, scenes) for each in views]
        session = self._session(1)
        with ThreadPoolExecutor(self.threads, thread_name_prefix="hf-ciqa-score") as pool:
            return list(pool.map(lambda each: self._row(session, each, scenes), views))


class OnnxModel:
    """A graph holds one choice of head, so each domain or task that is asked for has its own."""

    device = SimpleNamespace(type="cpu")

    def __init__(self, name: str, *, int8: bool, domain: str | None = None, task: str | None = None) -> None:
        self.name, self.folder, self._int8 = name, downloaded(name), int8
        self._graphs: dict[tuple[tuple[str, str], ...], _Graph] = {}
        first = self._graph(self.head(domain, task))
        self.config, self.cutter = first.config, first.cutter

    def head(self, domain: str | None, task: str | None) -> dict[str, str]:
        """The keywords for `score_views`. A name that the model lacks is refused here."""
        given = {kind: name for kind, name in (("domain", domain), ("task", task)) if name is not None}
        if given:
            self._graph(given)
        return given

    def _graph(self, head: dict[str, str]) -> _Graph:
        key = tuple(sorted(head.items()))
        if key not in self._graphs:
            self._graphs[key] = _Graph(cached_graph(self.name, self.folder, head, int8=self._int8))
        return self._graphs[key]

    def score_views(self, views: list[Views], scenes: SceneWords | None = None, **head: str) -> list[Row]:
        return self._graph(head).rows(views, scenes)
