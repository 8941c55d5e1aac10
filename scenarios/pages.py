"""Self-contained HTML pages of tables, charts and pictures. Every piece of text given to them stays text."""

import base64
import importlib.util
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hil.frames import Array
from scenarios.charts import Chart, Series

ASSETS = Path(__file__).parent / "assets"
# Told apart by people with any of the common colour blindnesses.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4e9c", "#555555")
_MOST_POINTS = 2000
_MOST_POINTS_IN_CHART = 30_000

Tone = Literal["good", "bad", "neutral"]


@dataclass(frozen=True)
class Table:
    """`tones` colours each row's last cell."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    tones: Sequence[Tone] = ()


@dataclass(frozen=True)
class Picture:
    caption: str
    jpeg: bytes


@dataclass(frozen=True)
class Note:
    text: str
    warning: bool = False


Block = Chart | Table | Picture | Note


@dataclass(frozen=True)
class Section:
    """A section with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


def plotly_script() -> str:
    """Plotly's JavaScript from the installed package, which is slow to import."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def page(title: str, headline: str, tone: Tone, subtitle: str, sections: Iterable[Section]) -> str:
    """A whole page, which opens on its headline."""
    shown = [section for section in sections if section.blocks]
    links = "".join(f'<a href="#s{number}">{escape(s.title)}</a>' for number, s in enumerate(shown))
    body = "".join(
        f'<section id="s{number}"><h2>{escape(s.title)}</h2>'
        f'<div class="blocks">{"".join(map(_block, s.blocks))}</div></section>'
        for number, s in enumerate(shown)
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'unsafe-inline'; \
style-src 'unsafe-inline'; img-src data: blob:">
<title>{escape(title)}</title><style>{(ASSETS / "page.css").read_text(encoding="utf-8")}</style></head>
<body><header class="{tone}"><h1>{escape(title)}</h1><p class="headline">{escape(headline)}</p>
<p>{escape(subtitle)}</p></header><nav>{links}</nav><main>{body}</main>
<script>{plotly_script()}</script><script>{(ASSETS / "page.js").read_text(encoding="utf-8")}</script></body></html>
"""


def _block(block: Block) -> str:
    if isinstance(block, Note):
        return f'<p class="{"warning" if block.warning else "note"}">{escape(block.text)}</p>'
    if isinstance(block, Picture):
        source, caption = base64.b64encode(block.jpeg).decode(), escape(block.caption)
        image = f'<img alt="{caption}" src="data:image/jpeg;base64,{source}">'
        return f'<figure class="picture">{image}<figcaption>{caption}</figcaption></figure>'
    if isinstance(block, Table):
        head = "".join(f"<th>{escape(cell)}</th>" for cell in block.header)
        tones = block.tones or ["neutral"] * len(block.rows)
        rows = "".join(
            f'<tr class="{tone}">{"".join(f"<td>{escape(cell)}</td>" for cell in row)}</tr>'
            for row, tone in zip(block.rows, tones, strict=True)
        )
        return f'<div class="table {"wide" * (len(block.header) > 2)}"><table><tr>{head}</tr>{rows}</table></div>'
    figure = json.dumps(_figure(block), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return (
        f'<figure class="chart"><figcaption>{escape(block.title)}</figcaption>'
        f'<div class="plot {"map" * block.equal_axes}"></div>'
        f'<script type="application/json">{figure}</script></figure>'
    )


def _plain(text: str) -> str:
    """Plotly reads some HTML tags in its labels."""
    return escape(text, quote=False)


def _figure(chart: Chart) -> dict[str, Any]:
    most = max(min(_MOST_POINTS, _MOST_POINTS_IN_CHART // max(len(chart.series), 1)), 50)
    traces: list[dict[str, Any]] = []
    named: set[str] = set()
    for number, series in enumerate(chart.series):
        colour = COLOURS[(number if series.colour is None else series.colour) % len(COLOURS)]
        common = {"name": _plain(series.name), "legendgroup": series.name, "showlegend": series.name not in named}
        named.add(series.name)
        traces += [common | trace for trace in _traces(series, colour, most, chart.equal_axes)]
    y_axis: dict[str, Any] = {"title": {"text": _plain(chart.y_label)}, "type": "log" if chart.log_y else "linear"}
    if chart.y_range:
        y_axis["range"] = np.log10(chart.y_range).tolist() if chart.log_y else list(map(float, chart.y_range))
    if chart.equal_axes:
        y_axis["scaleanchor"] = "x"
    shapes = [
        {"x0": float(span.start), "x1": float(span.end), "label": {"text": _plain(span.label)}} for span in chart.spans
    ]
    return {
        "data": traces,
        "layout": {"xaxis": {"title": {"text": _plain(chart.x_label)}}, "yaxis": y_axis, "shapes": shapes},
    }


def _traces(series: Series, colour: str, most: int, is_map: bool) -> list[dict[str, Any]]:
    x, y = np.asarray(series.x), np.asarray(series.y, dtype=float)
    keep = _thinned(y, most, is_map)
    places = [_plain(str(label)) for label in x[keep]] if x.dtype.kind in "UO" else _numbers(x[keep].astype(float), 13)
    trace: dict[str, Any] = {"x": places, "y": _numbers(y[keep], 7)}
    if series.style == "bars":
        return [trace | {"type": "bar", "marker": {"color": colour}}]
    if series.style == "points":
        return [trace | {"mode": "markers", "marker": {"color": colour, "size": 6}}]
    if series.style == "band":
        low = _numbers(np.broadcast_to(np.asarray(series.low, dtype=float), y.shape)[keep], 7)
        # Each unbroken stretch is a polygon of its own, since Plotly fills across gaps.
        outline: list[tuple[Any, Any]] = []
        stretch: list[int] = []
        for index, top in enumerate([*trace["y"], None]):
            if top is not None and low[index] is not None:
                stretch.append(index)
            elif stretch:
                outline += [
                    *((places[i], trace["y"][i]) for i in stretch),
                    *((places[i], low[i]) for i in stretch[::-1]),
                    (None, None),
                ]
                stretch = []
        band = {"x": [at for at, _ in outline], "y": [level for _, level in outline], "hoverinfo": "skip"}
        return [band | {"mode": "lines", "line": {"width": 0}, "fill": "toself", "fillcolor": f"{colour}30"}]
    line = {"color": colour, "width": 1.5, "dash": "dash" if series.style == "dashed" else "solid"}
    return [trace | {"mode": "lines", "line": line | {"shape": "hv" if series.style == "steps" else "linear"}}]


def _thinned(y: Array, most: int, evenly: bool) -> np.ndarray:
    """Which points to draw. Each stretch keeps its lowest and highest, so no spike is lost, and gaps stay gaps."""
    if len(y) <= most:
        return np.arange(len(y))
    width = -(-len(y) // (most // 2))
    stretches = np.pad(y, (0, -len(y) % width), "edge").reshape(-1, width)
    starts, missing = np.arange(len(stretches)) * width, np.isnan(stretches)
    picks = [starts + missing.argmax(axis=1)] if evenly else [starts + stretches.argmin(axis=1)]
    picks.append(starts + (width // 2 if evenly else np.where(missing, -np.inf, stretches).argmax(axis=1)))
    return np.unique(np.minimum(np.concatenate([[0, len(y) - 1], *picks]), len(y) - 1))


def _numbers(values: Array, digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if abs(value) < np.inf else None for value in values.tolist()]
