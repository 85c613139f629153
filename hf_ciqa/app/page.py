"""The page: drop in pictures, choose a model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gradio as gr

from ..models.images import ImageError, load_image
from ..scoring.pipeline import pipeline
from ..zoo.catalog import ZOO_ENTRIES
from .panels import STYLE, failed_panel, scored_panel

MOST_PICTURES = 24
_KEEP_UPLOADS_SECONDS = 3600
_INTRODUCTION = """# Image quality
Scores run from 1 (bad) to 5 (excellent). They judge sharpness, noise, exposure and compression, not beauty. The models
learned from photos, so trust them less on screenshots and drawings."""
_EMPTY = "<p>Scores appear here.</p>"


def rate(scorer: Any, paths: list[str] | None) -> str:
    """A panel for each picture. One that cannot be read says why, and the others are still scored."""
    panels = []
    for path in map(Path, (paths or [])[:MOST_PICTURES]):
        try:
            image = load_image(path)
            panels.append(scored_panel(path.name, image, scorer(image)))
        except ImageError as error:
            panels.append(failed_panel(path.name, error.cause))
    if paths and len(paths) > MOST_PICTURES:
        cause = f"only the first {MOST_PICTURES} are scored here; `hf-ciqa score` takes any number"
        panels.insert(0, failed_panel(f"{len(paths)} pictures", cause))
    return "".join(panels) or _EMPTY


def build_page(scorers: Mapping[str, Any]) -> gr.Blocks:
    """Visitors choose among `scorers` by name, and cannot load anything else."""
    keep = (_KEEP_UPLOADS_SECONDS, _KEEP_UPLOADS_SECONDS)
    with gr.Blocks(title="Image quality", analytics_enabled=False, delete_cache=keep) as page:
        gr.Markdown(_INTRODUCTION)
        with gr.Row():
            with gr.Column(scale=1):
                files = gr.File(label="Pictures", file_count="multiple")
                model = gr.Radio(list(scorers), value=next(iter(scorers)), label="Model")
                gr.Markdown("\n".join(f"- **{n}**: {ZOO_ENTRIES[n].summary}" for n in scorers if n in ZOO_ENTRIES))
            with gr.Column(scale=2):
                panels = gr.HTML(_EMPTY, padding=False)
        gr.on(
            [files.change, model.change],
            lambda name, paths: rate(scorers[name], paths),
            [model, files],
            panels,
            api_name="rate",
            # By default a choice made while a picture is being scored would be dropped.
            trigger_mode="always_last",
        )
    return page


def serve(models: Mapping[str, str], *, device: str | None = None, **launch: Any) -> gr.Blocks:
    """Load each model, so that a bad one fails at once, and serve the page. `launch` goes to Gradio."""
    page = build_page({name: pipeline(model, device=device) for name, model in models.items()})
    # The system's fonts, so that the page asks no other host for anything.
    theme = gr.themes.Default(font=["system-ui", "sans-serif"], font_mono=["ui-monospace", "monospace"])
    page.launch(theme=theme, css=STYLE, max_file_size="100mb", ssr_mode=False, footer_links=[], **launch)
    return page
