"""Setting our results beside a paper's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortlib._resources import resource
from mortlib.course.page import Page
from mortlib.errors import DataError

AGREES, DIFFERS, UNCHECKED = "agrees", "differs", "cannot be checked"


def require(folder: str, needs: Mapping[str, tuple[str, ...]], instructions: str) -> dict[str, Path]:
    """The path of each input under `folder`, or an error with `instructions` for getting the missing ones.

    `needs` gives each input the patterns that it may match, best first: say a tidy table, then the
    publisher's own file. A file may lie in any sub-folder.
    """
    root, found = Path(folder).expanduser(), {}
    for name, patterns in needs.items():
        matches = (path for pattern in patterns for path in sorted(root.rglob(pattern)))
        if path := next(matches, None):
            found[name] = path
    if missing := [f"{name} ({' or '.join(needs[name])})" for name in needs if name not in found]:
        raise DataError(f"The folder {folder!r} lacks {'; '.join(missing)}.\n{instructions.strip()}")
    return found


class Reproduction(Page):
    """A page that collects comparisons with the figures in `data/published/<paper>.csv`."""

    def __init__(self, paper: str, origin: Any) -> None:
        super().__init__(origin)
        path = resource("data") / "published" / f"{paper}.csv"
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        self._published = {(row.table, row.row, row.column): row.value for row in table.itertuples()}
        self._rows: dict[tuple[str, str, str], tuple[str, str, str, str, str]] = {}

    def published(self, table: str) -> pd.DataFrame:
        """One of the paper's tables, with numbers wherever a whole column holds them."""
        cells: dict[str, dict[str, Any]] = {}
        for (name, row, column), value in self._published.items():
            if name == table:
                cells.setdefault(row, {})[column] = value if np.isnan(_number(value)) else float(value)
        return pd.DataFrame.from_dict(cells, orient="index")

    def compare(
        self, table: str, row: str, column: str, ours: float | str, within: float | str = 0.0, why: str = ""
    ) -> bool:
        """Record one figure, and return whether it agrees.

        A number agrees `within` a distance, or a share such as "10%"; text must be equal. `why` is the
        reason shown if it differs.
        """
        printed = self._published[table, row, column]
        if isinstance(ours, str):
            agrees, shown, gap, reason = ours == printed, ours, "", "the same"
        else:
            theirs, places = float(printed), len(printed.partition(".")[2])
            limit = abs(theirs) * float(within.rstrip("%")) / 100 if isinstance(within, str) else within
            agrees = bool(abs(ours - theirs) <= limit)
            shown, gap = (f"{round(value, places) + 0.0:.{places}f}" for value in (ours, ours - theirs))
            reason = f"within {within}" if within else "the same"
        verdict = (AGREES, reason) if agrees else (DIFFERS, why or "cause not found")
        self._rows[table, row, column] = (printed, shown, gap, *verdict)
        return agrees

    def compare_table(self, table: str, ours: pd.DataFrame, within: float | str = 0.0, why: str = "") -> None:
        """Record every cell of `ours` that the paper's table has under the same labels."""
        for row, values in ours.astype(object).iterrows():
            for column, value in values.items():
                if (table, str(row), str(column)) in self._published:
                    self.compare(table, str(row), str(column), value, within, why)

    def claim(self, table: str, what: str, published: str, ours: str, agrees: bool, why: str) -> None:
        """Record a statement, a figure's pattern, or a summary of many cells; `agrees` must be computed."""
        self._rows[table, what, ""] = (published, ours, "", AGREES if agrees else DIFFERS, why)

    def unchecked(self, table: str, what: str, why: str) -> None:
        """Record a part of the paper that these data cannot check."""
        self._rows[table, what, ""] = ("", "", "", UNCHECKED, why)

    def verdicts(self) -> pd.DataFrame:
        """Everything recorded so far. No published table may be passed over in silence."""
        if silent := {key[0] for key in self._published} - {key[0] for key in self._rows}:
            raise ValueError(f"Nothing was recorded for {', '.join(sorted(silent))}.")
        rows = [
            (table, f"{row}, {column}".strip(", "), *rest)
            for (table, row, column), rest in self._rows.items()
        ]
        columns = ["source", "figure", "published", "ours", "difference", "verdict", "reason"]
        return pd.DataFrame(rows, columns=columns)

    def conclude(self) -> None:
        """Show the closing table, after a count of its verdicts."""
        table = self.verdicts()
        counts = table["verdict"].value_counts()
        self.say(
            f"Of {len(table)} comparisons, {counts.get(AGREES, 0)} agree, {counts.get(DIFFERS, 0)} differ "
            f"and {counts.get(UNCHECKED, 0)} cannot be checked with these data."
        )
        repeated = table["reason"].eq(table["reason"].shift()) & (table["reason"].str.len() > 30)
        self.table(
            table.assign(reason=table["reason"].mask(repeated, "as above")), "Published results and ours"
        )


def _number(text: str) -> float:
    return float(pd.to_numeric(text, errors="coerce"))
