"""Showing sentences, tables and figures in a notebook, each with its source."""

import base64
import html
import io
import re
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Markdown, display
from matplotlib.figure import Figure
from PIL import Image

from mortlib.plots.style import credit, stamp, use_style


def as_text(value: object) -> str:
    """A user's label, safe inside Markdown: it cannot start a tag, a link, emphasis or a formula."""
    return re.sub(r"[<>&*_`\[\]\\$|#~\n]", lambda mark: f"&#{ord(mark[0])};", str(value))


class Page:
    """The output of a notebook about `origin`, the data whose source every table and figure names."""

    def __init__(self, origin: Any) -> None:
        self.origin = origin
        use_style()

    def say(self, text: str) -> None:
        """Show Markdown built from results. Pass labels from the data through `as_text`."""
        display({"text/markdown": Markdown(text).data, "text/plain": text}, raw=True)

    def table(self, table: pd.DataFrame | pd.Series, caption: str, digits: int = 2) -> None:
        """Show a table rounded to `digits`. Whole numbers stay as they are, so years have no comma."""
        frame = table.to_frame() if isinstance(table, pd.Series) else table
        caption = f"{caption.rstrip('.')}. {credit(self.origin)}".strip()
        # Adding zero turns -0.0 into 0.0, which would otherwise differ between processors.
        form: dict[str, Any] = {
            "float_format": lambda x: f"{round(x, digits) + 0.0:,.{digits}f}",
            "na_rep": "",
        }
        form["index"] = not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None)
        with pd.option_context("display.max_colwidth", None):
            body = frame.to_html(border=0, **form)
            text = f"{caption}\n{frame.to_string(**form)}"
        markup = body.replace(">", f">\n<caption>{html.escape(caption)}</caption>", 1)
        display({"text/html": markup, "text/plain": text}, raw=True)

    def figure(self, figure: Figure, alt: str) -> None:
        """Show a figure; `alt` says what it shows to a reader who cannot see it."""
        drawn, packed = io.BytesIO(), io.BytesIO()
        stamp(figure, self.origin).savefig(drawn, format="png", dpi=100)
        plt.close(figure)
        # A palette keeps stored notebooks small.
        Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(packed, "png")
        picture = {"image/png": base64.b64encode(packed.getvalue()).decode(), "text/plain": f"Figure: {alt}"}
        display(picture, metadata={"image/png": {"alt": alt}}, raw=True)
