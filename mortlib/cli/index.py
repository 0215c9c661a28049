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
_COLUMNS = ("Population", "Data", "Life expectancy", "Forecast (95% band)", "Annuity", "Back-test")
_NOTE = (
    "Life expectancy is in years, in the last year of data. That year differs between sources, so compare "
    "the years before the figures. The annuity is the value of 1 a year for life from 65, at 3% interest. "
    "The back-test is the share of later death rates inside the 95% bands of forecasts from earlier data."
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
    span = f"from {life['age']} to {life['until']}" if life["until"] else f"at {life['age'] or 'birth'}"
    annuity = summary["headline"]["annuity"]
    comparable = annuity and annuity["age"] == 65 and annuity["term"] is None
    return [
        "{}\u2013{}".format(*summary["data"]["years"]),
        f"{show(life['observed'], '.1f')} {span}",
        "{} ({}\u2013{}) in {}".format(
            *(show(band[key], ".1f") for key in ("median", "lo95", "hi95")), band["year"]
        ),
        show(annuity["mean"] if comparable else None, ".2f"),
        show(summary["backtest"] and summary["backtest"]["coverage_95"], ".0%"),
    ]
