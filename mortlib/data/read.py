"""Read deaths and exposure from a file or folder, whatever its layout."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from mortlib.data import hcd, hmd, who
from mortlib.data.countries import country_code, find_population, same_population
from mortlib.data.exposure import (
    exposure_array,
    exposure_like,
    exposure_records,
    match_populations,
    on_shared_cells,
    read_exposure,
    require_single_years,
)
from mortlib.data.mortality import CAUSES, Mortality
from mortlib.data.nesting import separate_causes
from mortlib.data.regroup import regroup_causes
from mortlib.data.table.cube import describe_cell, to_array
from mortlib.data.table.files import File, list_files
from mortlib.data.table.records import TOTAL, Records, has_ages, place, read_records
from mortlib.data.table.rows import each_label
from mortlib.errors import DataError, unknown_label

CREDITS = {
    "hmd": "Human Mortality Database",
    "hcd": "Human Cause-of-Death Data series",
    "gbd": "IHME, Global Burden of Disease",
}
# From this age up, official tables can hold a death in a year with no recorded exposure.
VERY_OLD = 95


def read(
    path: str | Path,
    population: str | Sequence[str] | None = None,
    exposure: str | Path | None = None,
    *,
    causes: str | Path | Sequence[str] | Mapping[str, Any] | None = None,
    negative: Literal["refuse", "zero", "missing"] = "refuse",
) -> Mortality:
    """Read deaths and exposure from a table, from HMD, HCD, GBD or WHO files, or from a folder of them.

    `population` reads only one population or a list of them, by label, country name or code. `exposure`
    is a file or folder of exposure or mid-year population to use in place of the source's own. `causes` is
    a list of the causes to keep, a grouping `{new: [old, ...]}`, or the name of a ready one such as "six".
    `negative` says what to do with negative counts of deaths. The result's `notes` tell what was done.
    """
    path = Path(path).expanduser()
    exposure = Path(exposure).expanduser() if exposure else None
    if negative not in ("refuse", "zero", "missing"):
        raise unknown_label("choice for negative counts", negative, ("refuse", "zero", "missing"))
    if path.exists() and who.is_who(path):
        options = {} if causes is None else {"causes": causes}
        return who.read_who(path, population=population, exposure=exposure, **options)
    wanted = [] if population is None else [population] if isinstance(population, str | int) else population
    wanted, source = [str(name) for name in wanted], path.resolve().name
    files = _choose_files(path, wanted, with_exposure=exposure is None)
    records = read_records(files, source, default="deaths", populations=wanted)
    notes = records.notes
    counts = records.of("deaths", "mx")
    if counts.empty:
        raise records.lacks("deaths", _no_deaths_remedy(records))
    counts = _checked(counts, notes, negative)
    person_years = _exposure(records, counts, exposure, notes)
    layout = counts["layout"].iloc[0]
    counts = _named_causes(counts, causes, notes)
    deaths = separate_causes(to_array(counts, notes, by_cause=True), source, notes, gbd=layout == "gbd")
    if (counts["measure"] == "mx").any():
        deaths = _deaths_from_rates(deaths, person_years, counts, notes)
    deaths, person_years = on_shared_cells(deaths, person_years, source, notes)
    if layout == "hcd" and set(deaths["cause"].values if "cause" in deaths.dims else ()) == set(
        hcd.SHORT_LIST
    ):
        deaths = deaths.sel(cause=list(hcd.SHORT_LIST))
    data = Mortality(
        deaths,
        person_years,
        source=f"{source} ({CREDITS[layout]})" if layout in CREDITS else source,
        notes=tuple(dict.fromkeys(notes)),
    )
    if wanted:
        held = list(deaths["population"].values)
        data = data.select(
            population=list(dict.fromkeys(find_population(name, held, source) for name in wanted))
        )
    return regroup_causes(data, causes) if isinstance(causes, str | Mapping) else data


def list_populations(path: str | Path) -> list[str]:
    """The populations that `read` can take from `path`, without building their arrays."""
    path = Path(path).expanduser()
    if path.exists() and who.is_who(path):
        return list(who.list_who_populations(path))
    if named := hmd.deaths_files(list_files(path)):
        return list(named)
    records = read_records(
        _choose_files(path, [], with_exposure=False), path.resolve().name, default="deaths"
    )
    if (counts := records.of("deaths", "mx")).empty:
        raise records.lacks("deaths", _no_deaths_remedy(records))
    return sorted(counts["population"].unique())


def _choose_files(path: Path, wanted: list[str], with_exposure: bool) -> list[File]:
    """The files to open: as few as their names allow."""
    files = list_files(path)
    if named := hmd.deaths_files(files):
        codes = [find_population(name, list(named), path.name) for name in wanted] or list(named)
        nearby = files if path.is_dir() or files[0].member else hmd.files_near(path)
        partners = hmd.exposure_files(nearby) if with_exposure else {}
        chosen = [
            found[code] for code in dict.fromkeys(codes) for found in (named, partners) if code in found
        ]
        return chosen
    if len(files) > 1 and wanted:
        kept = [
            file
            for file in files
            if not (file.stem.isupper() and country_code(file.stem))
            or any(same_population(file.stem, name) for name in wanted)
        ]
        return kept or files
    return files


def _no_deaths_remedy(records: Records) -> str:
    if records.of("exposure", "population", "rate").empty:
        return "Name the column of counts 'deaths'."
    return "Read the file of deaths; a file of exposure or population goes in exposure= (--exposure)."


def _checked(counts: pd.DataFrame, notes: list[str], negative: str) -> pd.DataFrame:
    require_single_years(counts)
    if not has_ages(counts):
        if counts["layout"].iloc[0] != "gbd":
            raise DataError(
                f"{counts['table'].iloc[0]} has no ages. Add a column called 'age' (in a GBD download, ask for "
                "names as well as IDs)."
            )
        notes.append("The download holds all ages together. Models and life tables need deaths by age.")
    below = counts["value"] < 0
    if not below.any():
        return counts
    cells = [
        f"{place(row)} ({row['value']:g} for {describe_cell(row)})"
        for _, row in counts[below].head(3).iterrows()
    ]
    listed = "; ".join(cells) + (f"; and {below.sum() - 3:,} more" if below.sum() > 3 else "")
    if negative == "refuse":
        raise DataError(
            f'Deaths are negative at {listed}. Correct them, or go on with negative="zero" or '
            'negative="missing" (--negative zero).'
        )
    notes.append(f"Negative deaths were set to {negative} at {listed}.")
    return counts.assign(value=counts["value"].mask(below, 0.0 if negative == "zero" else None))


def _exposure(records: Records, counts: pd.DataFrame, path: Path | None, notes: list[str]) -> xr.DataArray:
    populations = sorted(counts["population"].unique())
    if path:
        return read_exposure(path, populations, notes, unnamed=records.unnamed)
    frame = exposure_records(records, notes, counts)
    if frame.empty and len(lived := records.of("Lx")):
        notes.append(
            "This is a life table: its rates are real, but its deaths and exposure are those of 100,000 "
            "births. Use the Deaths and Exposures files, or exposure=, for true counts and intervals."
        )
        # Lx is rounded to 0 at the oldest ages, which would lose their rates.
        frame = lived.assign(value=lived["value"].clip(lower=0.01))
    names = match_populations(list(frame["population"].unique()), populations, records.unnamed)
    if lacking := [name for name in populations if name not in names.values()]:
        first = counts[counts["population"] == lacking[0]].iloc[0]
        raise DataError(
            f"{first['table']} holds deaths but no exposure for {lacking[0]}. "
            + _REMEDIES.get(first["layout"], "Add a column 'exposure'")
            + ", or give a file of exposure or population with exposure= (--exposure)."
        )
    frame = frame[frame["population"].isin(names)]
    person_years = exposure_array(frame.assign(population=frame["population"].map(names)), notes)
    _check_exposed(counts, frame)
    return person_years


_REMEDIES = {
    "hmd": "Put HMD's Exposures file beside it",
    "hcd": "Put HCD's _e.csv file or HMD's Exposures file beside it",
    "gbd": "Download the metric Rate with Number",
}


def _check_exposed(counts: pd.DataFrame, exposure: pd.DataFrame) -> None:
    """Refuse deaths whose own table gives them no exposure."""
    cell = ["table", "population", "sex", "year", "start", "end"]
    if (exposure["value"] > 0).all() or not exposure["table"].isin(counts["table"].unique()).any():
        return
    most = exposure.groupby(cell, dropna=False)["value"].max().rename("exposure").reset_index()
    both = counts[(counts["value"] > 0) & counts["start"].between(0, VERY_OLD - 1)].merge(most, on=cell)
    both = both[
        ~(both["exposure"] > 0)
        & both["sex"].isin(["female", "male"] if (counts["sex"] != TOTAL).any() else [TOTAL])
    ]
    both = both[(both["start"] > 0) | (both["end"] != float("inf"))]
    if len(both):
        record = both.iloc[0]
        raise DataError(
            f"{record['table']}, row {record['row']} has {record['value']:g} deaths but no exposure "
            f"({describe_cell(record)}). Fill in the exposure, or empty the deaths to mark the cell as missing."
        )


def _named_causes(counts: pd.DataFrame, causes: object, notes: list[str]) -> pd.DataFrame:
    if (counts["layout"] == "hcd").all():
        counts = hcd.name_causes(counts, notes)
    counts = counts.assign(
        cause=each_label(counts["cause"], lambda name: name.lower() if name.lower() in CAUSES else name)
    )
    if isinstance(causes, Path):
        raise DataError(
            f"{causes.name}: a table of ICD groups applies to WHO's files only. Give {{new: [old, ...]}}."
        )
    if isinstance(causes, list | tuple):
        held = list(counts["cause"].unique())
        for cause in (cause for cause in causes if cause not in held):
            raise unknown_label("cause", cause, held)
        counts = counts[counts["cause"].isin([*causes, TOTAL])]
    if counts["layout"].iloc[0] != "gbd":
        lists = counts[["population", "cause"]].drop_duplicates().groupby("population")["cause"].agg(set)
        every = set().union(*lists) - {TOTAL}
        for population, own in lists.items():
            if lacking := sorted(every - own):
                raise DataError(
                    f"{population} has no rows for the cause {lacking[0]!r}, which other populations have. "
                    "Read one population at a time with population= (--country), or add rows with 0 deaths."
                )
    return counts


def _deaths_from_rates(
    rates: xr.DataArray, exposure: xr.DataArray, counts: pd.DataFrame, notes: list[str]
) -> xr.DataArray:
    table = counts["table"].iloc[0]
    if counts["start"].nunique() > rates.sizes["age"] or (counts["measure"] != "mx").any():
        raise DataError(
            f"{table}: rates cannot be merged with other age groups or with counts. Read one file."
        )
    notes.append("Deaths are the table's rates times the exposure.")
    return rates * exposure_like(exposure, rates, table)
