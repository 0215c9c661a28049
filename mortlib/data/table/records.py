"""Turn tables of any layout into records: one row for each number, with its labels and its place."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from mortlib.data import hmd
from mortlib.data.countries import find_population, same_population
from mortlib.data.table.files import File
from mortlib.data.table.headers import Column, in_thousands, measure_of
from mortlib.data.table.labels import (
    ALL_AGES,
    STANDARDISED,
    is_total,
    key,
    looks_like_date,
    parse_age,
    parse_sex,
    parse_year,
    tidy,
)
from mortlib.data.table.numbers import parse_numbers
from mortlib.data.table.rows import data_rows, date_error, each_label
from mortlib.data.table.sheets import NoTableError, Sheet, read_sheets
from mortlib.errors import DataError

TOTAL = "total"
_YEAR = r"(?<!\d)(?:19|20)\d\d(?!\d)"
_KIND_WORDS = re.compile(
    r"(?<![^\W_])(deaths?|exposures?|populations?|pop|census|fertility|migration|flows|(fe)?males?|women|men)(?![^\W_])",
    re.I,
)


@dataclass
class Records:
    """The numbers of one or more tables.

    `frame` has the columns population, sex, year, span (of years), edge (HMD's `1959-` and `1959+`), start
    and end (of the age group), cause, measure and value; and the place: table, row, column and layout.
    A missing sex or cause is `TOTAL`. `unnamed` holds the populations that were named after their file.
    """

    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    populations: dict[str, None] = field(default_factory=dict)
    unnamed: set[str] = field(default_factory=set)
    headers: dict[str, list[str]] = field(default_factory=dict)

    def of(self, *measures: str) -> pd.DataFrame:
        """For each population, its records of the first of `measures` that it has."""
        parts, covered = [], np.zeros(len(self.frame), bool)
        for measure in measures:
            part = self.frame[(self.frame["measure"] == measure) & ~covered]
            covered |= self.frame["population"].isin(part["population"].unique()).to_numpy()
            parts.append(part)
        return pd.concat(parts)

    def rename(self, names: dict[str, str]) -> None:
        """Keep only the populations in `names`, under their new labels."""
        kept = self.frame[self.frame["population"].isin(names)]
        self.frame = kept.assign(population=kept["population"].map(names))

    def lacks(self, what: str, remedy: str) -> DataError:
        """The error for tables that do not hold `what`."""
        table, names = next(iter(self.headers.items()))
        shown = ", ".join(name[:30] for name in names[:12] if name) + (", ..." if len(names) > 12 else "")
        return DataError(f"{table} holds no {what}; its columns are {shown}. {remedy}")


def place(record: pd.Series) -> str:
    """Where a record came from, for a message."""
    return f"{record['table']}, row {record['row']}, column {record['column']!r}"


def read_records(
    files: Sequence[File], source: str, *, default: str, populations: Sequence[str] = (), any_of: bool = False
) -> Records:
    """Read `files`, keeping the rows of `populations` (all if there are none).

    `default` is what a column counts when neither its name nor the table's title says. With `any_of`, the
    populations need not all be there, and a table that names none is always kept.
    """
    records, frames, skipped = Records(), [], []

    @cache
    def wanted(name: str) -> bool:
        return not populations or any(same_population(name, each) for each in populations)

    for file in files:
        try:
            sheets = read_sheets(file)
        except NoTableError as error:
            if hmd.code_of(file):
                raise
            skipped.append((file, error))
            continue
        for sheet in sheets:
            body = data_rows(sheet, wanted, records.populations)
            records.headers[sheet.name] = sheet.header.names
            given = _from_context(sheet, file, source if len(files) > 1 else "", len(sheets) > 1, default)
            if "population" not in sheet.header.labels:
                name = given["population"]
                if not given["named"]:
                    records.unnamed.add(name)
                records.populations[name] = None
                if not wanted(name) and not ((any_of or len(files) > 1) and not given["named"]):
                    continue
            if len(body):
                frames += _melt(sheet, body, given, records.notes)
    if not records.headers:
        raise (
            skipped[0][1]
            if skipped
            else DataError(
                f"{source} holds no tables (.csv, .txt, .xlsx or .zip). Give the folder that they lie in."
            )
        )
    records.notes += [
        f"{file.name} was left out: it has no recognisable header."
        for file, _ in skipped
        if not re.match(r"(?i)citation|readme|licen[cs]e", file.name)
    ]
    if records.populations and not any_of:
        for name in populations:
            find_population(name, _one_spelling(records.populations), source)
    if not frames:
        if any_of and records.populations:
            find_population(populations[0], list(records.populations), source)
        raise records.lacks(
            "rows of numbers", "It needs a column such as deaths or exposure, and rows below."
        )
    records.frame = _unify(pd.concat(frames, ignore_index=True), records.notes)
    records.populations = dict.fromkeys(_one_spelling(records.populations))
    records.notes[:] = dict.fromkeys(records.notes)
    return records


def _from_context(sheet: Sheet, file: File, folder: str, has_siblings: bool, default: str) -> dict[str, str]:
    """What the names of the sheet and file, and the title, say about every row."""
    given = hmd.context(file, sheet.title)
    for text in (sheet.tab, sheet.title, file.stem):
        words = [word.group().lower() for word in _KIND_WORDS.finditer(text)]
        if len(sexes := {parse_sex(word) for word in words} - {None}) == 1:
            given.setdefault("sex", str(sexes.pop()))
        # A title such as "Deaths in the total population" is about the first thing it names.
        if kinds := [kind for word in words if (kind := measure_of(word))]:
            given.setdefault("measure", default if default in kinds else kinds[0])
    if parse_year(sheet.tab):
        given["year"] = sheet.tab
    elif years := re.findall(_YEAR, f"{file.stem} {sheet.title}"):
        given["stated year"] = years[0] if len(set(years)) == 1 else ""
    tab = _KIND_WORDS.sub("", sheet.tab).strip(" _-")
    if has_siblings and tab and "year" not in given and not re.fullmatch(r"(?i)(sheet|table|data) ?\d*", tab):
        given.setdefault("population", tab)
    given["named"] = "yes" if "population" in given else ""
    # In a folder, SWE-deaths-2019.csv and SWE-exposure.csv are parts of one population.
    stem = re.sub(_YEAR, "", _KIND_WORDS.sub("", file.stem)).strip(" _-.") or folder
    given.setdefault("population", stem if folder else file.stem)
    given.setdefault("measure", default)
    return given


def _melt(sheet: Sheet, body: pd.DataFrame, given: dict[str, str], notes: list[str]) -> list[pd.DataFrame]:
    header = sheet.header
    for name in (name for name in header.names if looks_like_date(name) and "age" not in header.labels):
        if any(column.age for column in header.values.values()):
            raise date_error(f"{sheet.name}, row {header.row}", name)
    if sheet.code_page:
        notes.append(f"{sheet.name} is not UTF-8 and was read as {sheet.code_page}: check any accents.")
    body = _main_series(sheet, body)
    columns = _wanted_columns(header.values, given["measure"])
    labels = {label: body[position] for label, position in header.labels.items()}
    if "sex" in labels:
        labels["sex"] = _decoded_sexes(labels["sex"], sheet.name, [] if "agf" in header.names else notes)
    for label in ("population", "cause"):
        if label in labels:
            blank = each_label(labels[label], lambda text: not text.strip(), bool)
            if blank.all():
                del labels[label]
            elif blank.any() and "measure" not in labels:
                raise DataError(
                    f"{sheet.name}, row {body.index[blank][0]}: the {label} is empty. Fill it in."
                )
    titles = {
        at: header.names[at] + (f" ({at + 1})" if header.names.count(header.names[at]) > 1 else "")
        for at in columns
    }
    people = {
        titles[at]
        for at, column in columns.items()
        if (column.measure or given["measure"]) in ("exposure", "population")
    }
    numbers, remarks = parse_numbers(
        {titles[at]: body[at] for at in columns}, sheet.name, sheet.separator, people
    )
    notes += remarks
    layout = _layout(sheet, given)
    shared = {label: _parsed(label, cells) for label, cells in labels.items()}
    frames = []
    for position, column in columns.items():
        fields: dict[str, object] = {}
        for label, fallback in _fallbacks(column, given).items():
            own = label in shared and not (label == "measure" and column.measure)
            fields |= shared[label] if own else _parsed(label, pd.Series([fallback]), single=True)
        if "metric" in labels:
            metric = each_label(labels["metric"], key)
            fields["measure"] = np.where(
                metric == "number",
                fields["measure"],
                np.where((metric == "rate") & (fields["measure"] == "deaths"), "rate", ""),
            )
        values = numbers[titles[position]] * _scale(sheet, column, layout)
        where = {"table": sheet.name, "row": body.index, "column": titles[position], "layout": layout}
        frames.append(pd.DataFrame(fields | {"value": values} | where))
    return frames


def _main_series(sheet: Sheet, body: pd.DataFrame) -> pd.DataFrame:
    labels = sheet.header.labels
    if "risk" in labels:
        raise DataError(
            f"{sheet.name} holds deaths attributed to risk factors, which overlap. "
            "Download the estimate 'Cause of death or injury' instead."
        )
    if "variant" in labels:
        main = each_label(body[labels["variant"]], lambda text: key(text) in ("medium", "estimates"), bool)
        return body[main] if main.any() else body
    return body


def _wanted_columns(columns: dict[int, Column], implied: str) -> dict[int, Column]:
    """Leave out totals beside their parts, and a bare "count" beside a column that names the same thing."""
    if any(column.age or column.year or column.sex in ("female", "male") for column in columns.values()):
        columns = {at: column for at, column in columns.items() if column != Column(sex="total")}
    for label in ("age", "year"):
        across = {column.measure or implied for column in columns.values() if getattr(column, label)}
        columns = {
            at: column
            for at, column in columns.items()
            if getattr(column, label) or (column.measure or implied) not in across
        }
    if any(column.measure == implied and not column.cause for column in columns.values()):
        columns = {
            at: column for at, column in columns.items() if column not in (Column(), Column(sex="total"))
        }
    return columns


def _fallbacks(column: Column, given: dict[str, str]) -> dict[str, str]:
    return {
        "population": given["population"],
        "sex": column.sex or given.get("sex", TOTAL),
        "year": column.year or given.get("year", "") or given.get("stated year", ""),
        "age": column.age or "all ages",
        "cause": column.cause or TOTAL,
        "measure": column.measure or given["measure"],
    }


def _parsed(label: str, cells: pd.Series, single: bool = False) -> dict[str, object]:
    fields: dict[str, np.ndarray]
    if label == "year":
        parts = each_label(cells, lambda text: parse_year(text) or (0, 1, 0), int)
        fields = dict(zip(("year", "span", "edge"), parts.T, strict=True))
    elif label == "age":
        fields = dict(zip(("start", "end"), each_label(cells, parse_age, float).T, strict=True))
    elif label == "sex":
        fields = {"sex": each_label(cells, parse_sex)}
    elif label == "measure" and not single:
        fields = {"measure": each_label(cells, lambda text: measure_of(text) or "")}
    elif label == "cause":
        fields = {"cause": each_label(cells, lambda text: TOTAL if is_total(text) else tidy(text))}
    else:
        fields = {label: each_label(cells, tidy)}
    return {name: values[0] if single else values for name, values in fields.items()}


def _decoded_sexes(cells: pd.Series, name: str, notes: list[str]) -> pd.Series:
    """Settle the codes whose meaning depends on the others."""
    words = pd.Series(each_label(cells, key), cells.index, dtype=object)
    codes = set(words.unique())
    if "0" in codes and not {"1", "2"} <= codes:
        row = words.eq("0").idxmax()
        raise DataError(
            f"{name}, row {row}: the sex is coded 0, which could be either. Write female or male."
        )
    if codes & {"1", "2"}:
        notes.append("Sex 1 was read as male and 2 as female.")
    return cells.mask(words == "m", "mujer") if {"h", "m"} <= codes else cells  # Spanish, beside hombre


def _layout(sheet: Sheet, given: dict[str, str]) -> str:
    names = {key(name).replace(" ", "") for name in sheet.header.names}
    if {"measure", "metric"} <= sheet.header.labels.keys() and "val" in names:
        return "gbd"
    if "agf" in names:
        return "hcd"
    return "un" if "locid" in names else given.get("layout", "")


def _scale(sheet: Sheet, column: Column, layout: str) -> float:
    if layout == "un":  # people in thousands, births per thousand women
        return {"fertility": 1e-3, "sex_ratio": 1.0, "mx": 1.0}.get(column.measure, 1e3)
    in_title = column.measure in ("", "population", "exposure", "migrants") and in_thousands(sheet.title)
    return 1000.0 if in_title else column.scale


def _one_spelling(names: Iterable[str]) -> list[str]:
    return sorted({key(name): name for name in reversed(list(names)) if not is_total(name)}.values()) or list(
        names
    )


def _unify(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Give each label its commonest spelling, and drop what is not a count of one group."""
    for label in ("population", "cause"):
        spellings = frame[label].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
        usual = {_spelling(name): name for name in spellings[::-1]}
        if len(usual) < len(spellings):
            frame[label] = each_label(frame[label], lambda name, usual=usual: usual[_spelling(name)])
    totals = each_label(frame["population"], is_total, bool)
    keep = (frame["start"] != STANDARDISED[0]) & (frame["measure"] != "") & (~totals | totals.all())
    return frame[keep]


def _spelling(name: str) -> str:
    return name.casefold().rstrip(".")


def has_ages(frame: pd.DataFrame) -> bool:
    """Whether any record is of less than all ages."""
    return bool(((frame["start"] != ALL_AGES[0]) | (frame["end"] != ALL_AGES[1])).any())
