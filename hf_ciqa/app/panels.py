"""A picture and what a model says of it, as HTML."""

import base64
import io
from html import escape
from typing import Any

from PIL import Image

LEVELS = ("bad", "poor", "fair", "good", "excellent")
_PREVIEW_SIDE = 480
_LIKELIEST = 3

STYLE = """
.ciqa-panel { display: flex; flex-wrap: wrap; gap: 16px; padding: 12px; margin-bottom: 12px; border-radius: 8px;
  border: 1px solid var(--border-color-primary); }
.ciqa-panel img { width: 220px; height: 165px; object-fit: contain; margin: 0; }
.ciqa-facts { flex: 1 1 260px; min-width: 0; }
.ciqa-name { overflow-wrap: anywhere; }
.ciqa-score { font-size: 2em; font-weight: 700; }
.ciqa-groups { display: flex; flex-wrap: wrap; gap: 8px 24px; margin-top: 6px; }
.ciqa-group { flex: 1 1 220px; max-width: 420px; display: grid; grid-template-columns: auto minmax(48px, 1fr) auto;
  gap: 2px 8px; align-items: center; align-content: start; font-size: 0.9em; }
.ciqa-group > b { grid-column: 1 / -1; }
.ciqa-bar { height: 8px; border-radius: 4px; background: var(--border-color-primary); }
.ciqa-bar > div { height: 100%; border-radius: 4px; background: var(--color-accent); }
.ciqa-trouble { color: var(--error-icon-color) !important; }
"""


def scored_panel(name: str, image: Image.Image, row: dict[str, Any]) -> str:
    score = row["score"]
    return (
        f'<article class="ciqa-panel"><img alt="{escape(name)}" src="{_preview(image)}"><div class="ciqa-facts">'
        f'<div class="ciqa-name">{escape(name)} · {image.width}×{image.height}</div>'
        f'<div><span class="ciqa-score">{score:.2f}</span> of 5 · {LEVELS[round(score) - 1]}</div>'
        + (f'<div class="ciqa-trouble">{escape(row["warning"])}</div>' if row.get("warning") else "")
        + f'<div class="ciqa-groups">{"".join(_groups(row))}</div></div></article>'
    )


def failed_panel(name: str, cause: str) -> str:
    text = escape(f"{name}: {cause}")
    return f'<article class="ciqa-panel"><div class="ciqa-name ciqa-trouble">{text}</div></article>'


def _groups(row: dict[str, Any]) -> list[str]:
    groups = []
    for task in ("scene", "distortion"):
        if chances := row.get(f"{task}_probabilities"):
            likeliest = sorted(chances, key=chances.get, reverse=True)[:_LIKELIEST]
            groups.append(_bars(task.capitalize(), {name.replace("_", " "): chances[name] for name in likeliest}))
    if "gate_weights" in row:
        groups.append(_bars("Gate weights", row["gate_weights"]))
    if "distribution" in row:
        shares = {f"{n} {level}": row["distribution"][n - 1] for n, level in enumerate(LEVELS, 1)}
        groups.append(_bars(f"Rating distribution (domain: {row['domain']})", shares))
    return groups


def _bars(title: str, shares: dict[str, float]) -> str:
    lines = "".join(
        f'<span>{escape(label)}</span><div class="ciqa-bar"><div style="width: {share:.1%}"></div></div>'
        f"<span>{share:.0%}</span>"
        for label, share in shares.items()
    )
    return f'<div class="ciqa-group"><b>{escape(title)}</b>{lines}</div>'


def _preview(image: Image.Image) -> str:
    small = image.copy()
    small.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
    small.save(buffer := io.BytesIO(), "JPEG", quality=90)
    return f"data:image/jpeg;base64,{base64.b64encode(buffer.getvalue()).decode()}"
