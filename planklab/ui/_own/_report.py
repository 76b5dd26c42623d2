"""A report as one HTML file, which needs no network. It draws with the panels' own scripts."""

import json
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from importlib.metadata import version
from typing import Any

from planklab.plots import Plot
from planklab.ui._layers import encode
from planklab.ui._outputs import blocks
from planklab.ui._own._sheet import Sheet
from planklab.ui._widget import PLOT_MODULES, STATIC, bokeh_script, script, stylesheet


def report(title: str, sheet: Sheet, plots: Sequence[Plot], outputs: Any, code: str) -> str:
    """The page. A user's words enter it only escaped, or as JSON that becomes text nodes."""
    buffers: list[bytes] = []
    drawings = [encode(plot.drawing, None, buffers) for plot in plots if plot.drawing.layers]
    content = {
        "drawings": drawings,
        "buffers": [b64encode(buffer).decode() for buffer in buffers],
        "outputs": blocks(outputs),
    }
    notes = "".join(f"<li>{escape(note)}</li>" for note in sheet.notes)
    page = (STATIC / "report.html").read_text(encoding="utf-8")
    return page.format(
        title=escape(title),
        source=escape(sheet.title),
        version=version("planklab"),
        notes=notes,
        code=escape(code),
        css=stylesheet(),
        content=json.dumps(content).replace("<", "\\u003c"),
        bokeh=bokeh_script().decode(),
        script=script(*PLOT_MODULES, "outputs", "report"),
    )
