"""Render a report as one HTML page that needs no other file and no network."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from pydemog._version import __version__
from pydemog._words import figure
from pydemog.errors import warn
from pydemog.report import style
from pydemog.report.content import Report
from pydemog.trust.diagnostics import Answer, Diagnostics

_MOST_ROWS = 120
_MOST_MARKS = 1000  # a layer with more is drawn as pixels, to keep the page small
_DRAWING = threading.Lock()  # matplotlib's settings are shared by all threads
# A fixed height for titles saves matplotlib from measuring the axes again for each one.
_SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "pydemog", "axes.titley": 1.0}
_SUMMARY_HEADERS = {
    "lower": "2.5%",
    "upper": "97.5%",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
}


def _picture(caption: str, draw: Callable[[], Any]) -> dict[str, Any]:
    """A plot as an SVG whose text the browser sets, so that labels in any script show."""
    import matplotlib
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    buffer = io.BytesIO()
    try:
        with _DRAWING, style.offscreen(), matplotlib.rc_context(_SETTINGS):
            canvas = np.ravel(np.asarray(draw(), dtype=object))[0].figure
            for ax in canvas.axes:
                for layer in ax.collections:
                    layer.set_rasterized(max(len(layer.get_offsets()), len(layer.get_paths())) > _MOST_MARKS)
                for line in ax.lines:
                    line.set_rasterized(np.size(line.get_xdata()) > _MOST_MARKS)
            with warnings.catch_warnings():
                # matplotlib only measures the text here; the browser supplies the glyphs.
                warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
                # Left to itself, savefig would draw everything once more, only to lay it out.
                if (layout := canvas.get_layout_engine()) is not None:
                    FigureCanvasSVG(canvas).figure.set_dpi(72)
                    layout.execute(canvas)
                    canvas.set_layout_engine(None)
                canvas.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    except (ArithmeticError, LookupError, ValueError) as error:
        # A plot that can't be drawn must not cost the user a finished fit.
        warn(f"A plot could not be drawn ({error}): {caption}")
        return {"caption": f"This plot could not be drawn ({error}): {caption}"}
    inches = canvas.get_figwidth()
    return {
        "caption": caption,
        "svg": base64.b64encode(buffer.getvalue()).decode(),
        "width": round(inches * 90),
    }


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e4 else figure(number, 4)
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def _table(heading: str, frame: pd.DataFrame) -> dict[str, Any]:
    labelled = any(frame.index.names) or frame.index.dtype.kind == "O"
    shown = frame.head(_MOST_ROWS).reset_index(drop=not labelled, allow_duplicates=True)
    return {
        "heading": heading,
        "headers": ["" if name == "index" else str(name).replace("_", " ") for name in shown.columns],
        "numeric": [dtype.kind in "iuf" for dtype in shown.dtypes],
        "rows": [[_cell(value) for value in row] for row in shown.itertuples(index=False)],
        "omitted": len(frame) - len(shown),
    }


def _summary_table(summary: pd.DataFrame) -> dict[str, Any]:
    """Whole variables, smallest first where they don't all fit, without the rows that are zero by structure."""
    summary = summary[~((summary["mean"] == 0) & ~(summary["sd"] > 0))].dropna(axis=1, how="all")
    if len(summary) > _MOST_ROWS:
        variables = summary.index.str.split("[").str[0]
        summary = summary.iloc[np.argsort(variables.map(variables.value_counts()), kind="stable")]
    summary = summary[sorted(summary.columns, key=lambda name: name not in ("mean", "median"))]
    summary = summary.round({"ess_bulk": 0, "ess_tail": 0})
    return _table("All estimates (summary.csv)", summary.rename(columns=_SUMMARY_HEADERS))


def render(
    report: Report,
    *,
    summary: pd.DataFrame | None = None,
    diagnostics: Diagnostics | None = None,
    answers: Sequence[Answer] = (),
    notes: Sequence[str] = (),
    cautions: Sequence[str] = (),
    links: Mapping[str, str] | None = None,
    colophon: str = f"pydemog {__version__}.",
) -> str:
    """The page's HTML. All text is escaped. `answers` is for a page with no `diagnostics` of its own."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    tables = [_table(heading, frame) for heading, frame in report.tables.items()]
    if diagnostics is not None:
        answers, cautions = diagnostics._answers(), [*diagnostics.warnings, *cautions]
        if len(diagnostics.checks):
            tables.append(_table("Checks of the model (checks.csv)", diagnostics.checks))
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        report=report,
        findings=report.qualified(diagnostics),
        answers=answers,
        cautions=[caution for caution in dict.fromkeys(cautions) if all(caution != each.reason for each in answers)],
        notes=notes,
        links=links or {},
        pictures=[_picture(caption, draw) for caption, draw in report.figures.items()],
        tables=tables if summary is None else [*tables, _summary_table(summary)],
        colophon=colophon,
    )
