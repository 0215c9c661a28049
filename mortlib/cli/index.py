"""The page that compares the reports in one folder, and lists those that failed."""

from __future__ import annotations

import json
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mortlib.cli import folders, markup, pages
from mortlib.plots.style import SIMULATED
from mortlib.report.files import FORMAT_VERSION, SUMMARY

_HEADING = '<h1 id="mortlib-index">Mortality reports</h1>'
_COLUMNS = (
    "Population",
    "Data",
    "Life expectancy at age",
    "Last year",
    "Forecast for",
    "Median (95% band)",
    "Annuity at 65",
    "Back-test: inside the 95% band",
)
_NOTE = (
    "Life expectancy is in years, and the annuity is the value of 1 a year for life at 3% interest. Each "
    "forecast starts from its own last year of data, so compare the years before the figures. The back-test "
    "shows how many later death rates fell inside the bands of forecasts made from earlier data."
)


def exists(out: Path) -> bool:
    """Whether an earlier command left an index here, which must be kept up to date."""
    return _path(out).exists()


def write(out: Path, failures: Mapping[str, str]) -> Path:
    """Write the index of every report in `out`, from this command or an earlier one."""
    parts = [_HEADING]
    if failures:
        items = "".join(f"<li><b>{escape(name)}</b>: {escape(why)}</li>" for name, why in failures.items())
        parts.append(
            '<div class="warning"><p>These failed in the last run. Any report of theirs below is from an '
            f"earlier one.</p><ul>{items}</ul></div>"
        )
    rows = [row for path in sorted(out.glob(f"[!.]*/{SUMMARY}")) if (row := _row(path))]
    head = "".join(f'<th scope="col">{name}</th>' for name in _COLUMNS)
    table = f'<table class="figures"><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table>'
    parts += [
        markup.scrollable_tables(table),
        f'<p class="note">{_NOTE}</p>',
    ]
    if any("(simulated)" in row for row in rows):
        parts.append(f'<p class="note">{SIMULATED}</p>')
    folders.prepare(out)
    folders.write_file(_path(out), pages.page("\n".join(parts)).encode())
    return _path(out)


def _path(out: Path) -> Path:
    """`index.html`, unless the user keeps a page of their own under that name."""
    usual = out / "index.html"
    foreign = usual.exists() and not (usual.is_file() and _HEADING.encode() in usual.read_bytes())
    return out / "mortlib-index.html" if foreign else usual


def _row(path: Path) -> str:
    try:
        summary = json.loads(path.read_bytes())
        if summary["format_version"] != FORMAT_VERSION:
            return ""
        name = f"{summary['name']}, {summary['sex']}{' (simulated)' * summary['data']['simulated']}"
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in _cells(summary))
    except (OSError, ValueError, LookupError, TypeError):
        return ""  # not one of ours
    link = f'<a href="{quote(path.parent.name)}/report.html">{escape(name)}</a>'
    return f'<tr><th scope="row">{link}</th>{cells}</tr>'


def _cells(summary: dict[str, Any]) -> list[str]:
    def show(value: float | None, form: str) -> str:
        return "\u2013" if value is None else format(value, form)

    life = summary["headline"]["life_expectancy"][0]
    band = life["forecast"]
    annuity = summary["headline"]["annuity"]
    comparable = annuity and annuity["age"] == 65 and annuity["term"] is None
    return [
        "{}\u2013{}".format(*summary["data"]["years"]),
        f"{life['age']}" + (f", until {life['until']}" if life["until"] else ""),
        show(life["observed"], ".1f"),
        str(band["year"]),
        f"{show(band['median'], '.1f')} ({show(band['lo95'], '.1f')}\u2013{show(band['hi95'], '.1f')})",
        show(annuity["mean"] if comparable else None, ".2f"),
        show(summary["backtest"] and summary["backtest"]["coverage_95"], ".0%"),
    ]
