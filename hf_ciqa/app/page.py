"""The page: drop in pictures, choose models."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import gradio as gr
from PIL import Image
from starlette.middleware import Middleware

from ..models.errors import InputError
from ..models.images import ImageError, load_image
from ..scoring.pipeline import pipeline
from ..zoo.catalog import ZOO_ENTRIES
from .endpoint import score_route
from .guards import UploadsOnly
from .panels import STYLE, failed_panel, scored_panel

MOST_PICTURES = 24
MOST_MODELS = 4
_KEEP_UPLOADS_SECONDS = 3600
_INTRODUCTION = "# Image quality\nScores run from 1 (bad) to 5 (excellent)."
_ABOUT = """The scores judge sharpness, noise, exposure and compression, not beauty. The models learned from photos, so
trust them less on screenshots and drawings. Programs can POST an image to `/score`, and get the result as JSON."""
_EMPTY = "<p>Scores appear here.</p>"
_WAITING = "<p>Waiting for the scores…</p>"
_FAILED = failed_panel("Not scored", "the request failed. Reload the page to try again.")

logger = logging.getLogger(__name__)


def rate(scorers: Mapping[str, Any], paths: list[str] | None) -> str:
    """A panel for each picture, with a column for each model. Whatever fails says why, and the rest is still scored."""
    if not scorers:
        return "<p>Choose a model.</p>"
    panels = []
    for path in map(Path, (paths or [])[:MOST_PICTURES]):
        try:
            image = load_image(path)
        except ImageError as error:
            panels.append(failed_panel(path.name, error.cause))
        else:
            panels.append(scored_panel(path.name, image, {name: _row(each, image) for name, each in scorers.items()}))
    if paths and len(paths) > MOST_PICTURES:
        cause = f"only the first {MOST_PICTURES} are scored here; `hf-ciqa score` takes any number"
        panels.insert(0, failed_panel(f"{len(paths)} pictures", cause))
    return "".join(panels) or _EMPTY


def _row(scorer: Any, image: Image.Image) -> dict[str, Any]:
    try:
        with suppress(InputError):  # The model gives no map.
            return scorer(image, errors="row", quality_map=True)
        return scorer(image, errors="row")
    except Exception:  # such as a GPU that is out of memory
        logger.exception("a model failed")
        return {"error": "the model failed; the app's log says why"}


def build_page(scorers: Mapping[str, Any]) -> gr.Blocks:
    """Visitors choose among `scorers` by name, and cannot load anything else."""
    keep, names = (_KEEP_UPLOADS_SECONDS, _KEEP_UPLOADS_SECONDS), list(scorers)
    with gr.Blocks(title="Image quality", analytics_enabled=False, delete_cache=keep) as page:
        gr.Markdown(_INTRODUCTION)
        # The controls are kept short, so that a phone shows the first score without scrolling.
        with gr.Row():
            files = gr.File(label="Pictures", file_count="multiple", elem_id="ciqa-files")
            label = f"Models (up to {MOST_MODELS}, side by side)"
            models = gr.Dropdown(names, value=names[:1], multiselect=True, max_choices=MOST_MODELS, label=label)
        panels = gr.HTML(_EMPTY, padding=False)
        gr.Markdown(_ABOUT)
        gr.Markdown("\n".join(f"- **{n}**: {ZOO_ENTRIES[n].summary}" for n in scorers if n in ZOO_ENTRIES))
        changes = [files.change, models.change]
        # The browser itself removes the earlier scores, which would stay under the new choice if the server were gone.
        gr.on(changes, None, outputs=panels, js=f"() => {json.dumps(_WAITING)}")
        scoring = gr.on(
            changes,
            lambda names, paths: rate({name: scorers[name] for name in (names or [])[:MOST_MODELS]}, paths),
            [models, files],
            panels,
            api_name="compare",
            # By default a choice made while a picture is being scored would be dropped.
            trigger_mode="always_last",
        )
        scoring.failure(None, outputs=panels, js=f"() => {json.dumps(_FAILED)}")

        # Gradio's clients call this route with one model.
        model = gr.Radio(names, value=names[0], visible=False)
        gr.Button(visible=False).click(
            lambda name, paths: rate({name: scorers[name]}, paths), [model, files], panels, api_name="rate"
        )
    return page


def launch_page(scorers: Mapping[str, Any], **launch: Any) -> gr.Blocks:
    """Serve the page and the JSON endpoint. `launch` goes to Gradio."""
    page = build_page(scorers)
    # The system's fonts, so that the page asks no other host for anything.
    theme = gr.themes.Default(font=["system-ui", "sans-serif"], font_mono=["ui-monospace", "monospace"])
    server = {"routes": [score_route(scorers)], "middleware": [Middleware(UploadsOnly)]}
    page.launch(
        theme=theme, css=STYLE, max_file_size="100mb", ssr_mode=False, footer_links=[], app_kwargs=server, **launch
    )
    return page


def serve(models: Mapping[str, str], *, device: str | None = None, **launch: Any) -> gr.Blocks:
    """Load each model, so that a bad one fails at once, and serve them."""
    return launch_page({name: pipeline(model, device=device) for name, model in models.items()}, **launch)
