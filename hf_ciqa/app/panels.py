"""A picture and what each model says of it, as HTML."""

from html import escape
from typing import Any

from PIL import Image

from ..scoring.html.pictures import MAP_CAVEAT, MAP_GRADIENT, full_size_tile, map_thumbnail, thumbnail

LEVELS = ("bad", "poor", "fair", "good", "excellent")
_PREVIEW_SIDE = 480
_LIKELIEST = 3
_MAP_LEGEND = (
    '<div class="ciqa-legend"><label><input type="checkbox" checked>Quality map</label>'
    f'1<i style="background: {MAP_GRADIENT}"></i>5</div><div class="ciqa-note">{MAP_CAVEAT}</div>'
)

STYLE = """
#ciqa-files > button { min-height: 0; height: 150px; }
#ciqa-files > button > div { min-height: 0; }
#ciqa-files .file-preview-holder { max-height: 132px; overflow-y: auto; }
.ciqa-panel { padding: 12px; margin-bottom: 12px; border-radius: 8px; border: 1px solid var(--border-color-primary); }
.ciqa-panel img { display: block; margin: 0 !important; }
.ciqa-models { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(240px, 100%), 1fr)); gap: 16px 24px; }
.ciqa-model { display: flex; flex-wrap: wrap; gap: 8px 24px; align-content: start; min-width: 0; }
.ciqa-verdict { flex: 1 1 100%; }
/* On a narrow screen the models stand below each other, so their scores are also listed at the top. */
.ciqa-overview { display: none; flex-wrap: wrap; gap: 0 16px; margin: 4px 0; }
@media (max-width: 640px) { .ciqa-overview { display: flex; } }
.ciqa-preview { flex: 0 1 360px; min-width: 0; font-size: 0.9em; }
.ciqa-whole { position: relative; width: fit-content; }
.ciqa-whole img { max-width: 100%; max-height: 300px; }
.ciqa-whole .ciqa-map { position: absolute; inset: 0; width: 100%; height: 100%; }
.ciqa-preview:has(input:not(:checked)) .ciqa-map { display: none; }
.ciqa-legend { display: flex; gap: 6px; align-items: center; margin-top: 6px; }
.ciqa-legend label { display: flex; gap: 6px; align-items: center; margin-right: 6px; white-space: nowrap; }
.ciqa-legend input { appearance: auto; }
.ciqa-legend i { flex: 0 1 140px; height: 8px; border-radius: 4px; }
.ciqa-note { opacity: 0.8; }
.ciqa-whole i { position: absolute; outline: 2px solid #ffd400; box-shadow: 0 0 0 3px #000; }
.ciqa-detail { flex: 1 1 100%; min-width: 0; font-size: 0.9em; }
/* Scaling would hide the damage, so a tile that is wider than the screen scrolls. */
.ciqa-tile { overflow-x: auto; margin-top: 4px; }
.ciqa-tile img { max-width: none !important; image-rendering: pixelated; }
.ciqa-name, .ciqa-verdict { overflow-wrap: anywhere; }
.ciqa-score { font-size: 2em; font-weight: 700; }
.ciqa-groups { flex: 1 1 240px; display: flex; flex-wrap: wrap; gap: 8px 24px; align-content: start; }
.ciqa-group { flex: 1 1 220px; max-width: 420px; display: grid; grid-template-columns: auto minmax(48px, 1fr) auto;
  gap: 2px 8px; align-items: center; align-content: start; font-size: 0.9em; }
.ciqa-group > b { grid-column: 1 / -1; }
.ciqa-bar { height: 8px; border-radius: 4px; background: var(--border-color-primary); }
.ciqa-bar > div { height: 100%; border-radius: 4px; background: var(--color-accent); }
.ciqa-trouble { color: var(--error-icon-color) !important; }
"""


def scored_panel(name: str, image: Image.Image, rows: dict[str, dict[str, Any]]) -> str:
    """`rows` has the pipeline's row for each model."""
    picture = f'<img alt="{escape(name)}" src="{thumbnail(image, _PREVIEW_SIDE, quality=90)}">'
    scores = [f"<span>{escape(m)} <b>{row['score']:.2f}</b></span>" for m, row in rows.items() if not row["error"]]
    overview = f'<div class="ciqa-overview">{"".join(scores)}</div>' if len(rows) > 1 else ""
    columns = "".join(
        f'<section class="ciqa-model">{_column(model, row, image, picture)}</section>' for model, row in rows.items()
    )
    return (
        f'<article class="ciqa-panel"><div class="ciqa-name">{escape(name)} · {image.width}×{image.height}</div>'
        f'{overview}<div class="ciqa-models">{columns}</div></article>'
    )


def _column(model: str, row: dict[str, Any], image: Image.Image, picture: str) -> str:
    heading = f'<b class="ciqa-model-name">{escape(model)}</b>'
    if row["error"]:
        return f'<div class="ciqa-verdict">{heading}<div class="ciqa-trouble">{escape(row["error"])}</div></div>'
    score, outline, detail = row["score"], "", ""
    overlay, legend = "", '<div class="ciqa-note">This model gives no quality map.</div>'
    if row.get("quality_map"):
        source = map_thumbnail(image, row["quality_map"], _PREVIEW_SIDE)
        overlay, legend = f'<img class="ciqa-map" alt="The quality map" src="{source}">', _MAP_LEGEND
    if row.get("worst_tile"):
        tile = full_size_tile(image, row["worst_tile"])
        outline = f'<i style="{tile.outline}"></i>'
        detail = (
            f'<div class="ciqa-detail"><b>Fine detail cost {row["detail_cost"]:.2f}.</b> '
            f'The worst tile, at full size: {tile.place}.<div class="ciqa-tile">'
            f'<img alt="The worst tile" width="{tile.width}" height="{tile.height}" src="{tile.source}"></div></div>'
        )
    return (
        f'<div class="ciqa-verdict">{heading}'
        f'<div><span class="ciqa-score">{score:.2f}</span> of 5 · {LEVELS[round(score) - 1]}</div>'
        + (f'<div class="ciqa-trouble">{escape(row["warning"])}</div>' if row.get("warning") else "")
        + f'</div><div class="ciqa-preview"><div class="ciqa-whole">{picture}{overlay}{outline}</div>{legend}</div>'
        f'<div class="ciqa-groups">{"".join(_groups(row))}</div>{detail}'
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
        groups.append(_bars("Weight of each task that it learned", row["gate_weights"]))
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
