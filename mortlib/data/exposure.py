"""Find exposure for a table of deaths: as given, from population counts, or from deaths and rates."""

from collections.abc import Sequence, Set
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.data import hmd
from mortlib.data.ages import age_labels
from mortlib.data.countries import country_code, same_population
from mortlib.data.table.cube import bound_coords, describe_cell, to_array
from mortlib.data.table.files import list_files
from mortlib.data.table.groups import common_bounds, sum_groups
from mortlib.data.table.records import TOTAL, Records, place, read_records
from mortlib.data.table.rows import each_label
from mortlib.errors import DataError

RATE_BASES = {"gbd": 1e5, "hcd": 1e6}
_KEYS = ["population", "sex", "year", "start", "end", "cause"]


def exposure_for(deaths: xr.DataArray, path: str | Path, notes: list[str] | None = None) -> xr.DataArray:
    """Exposure from the file or folder `path` in the cells of `deaths`; NaN where it has none."""
    exposure = read_exposure(Path(path), list(deaths["population"].values), [] if notes is None else notes)
    return exposure_like(exposure, deaths, Path(path).name)


def exposure_like(exposure: xr.DataArray, deaths: xr.DataArray, name: str) -> xr.DataArray:
    """`exposure` summed to the age groups of `deaths`, in its years."""
    bounds = np.append(deaths["age"].values, deaths["age"][-1] + deaths["age_width"][-1])
    exposure = _regrouped(exposure, bounds)
    if exposure.isnull().all():
        raise DataError(
            f"{name}: its age groups cannot be summed to those of the deaths "
            f"({', '.join(age_labels(deaths)[:4])}, ...). Use exposure by single age, or in the same groups."
        )
    return _like(exposure, deaths, name)


def read_exposure(
    path: Path, populations: Sequence[str], notes: list[str], unnamed: Set[str] = frozenset()
) -> xr.DataArray:
    """The exposure that `path` holds for `populations`, some of which may be `unnamed` but for their file."""
    files = list_files(path)
    if len(files) > 1 and (named := hmd.exposure_files(files)):
        chosen = [
            file for code, file in named.items() if any(same_population(code, each) for each in populations)
        ]
        files = chosen or list(named.values())[:1]
    asked = [name for name in populations if not is_loose(name, unnamed)]
    records = read_records(files, path.name, default="exposure", populations=asked, any_of=True)
    names = match_populations(
        list(records.frame["population"].unique()), populations, records.unnamed | unnamed
    )
    if not names:
        raise DataError(
            f"{path.name} holds no exposure for {', '.join(populations)}, but for "
            f"{', '.join(list(records.populations)[:8])}. Name the population alike in both, in a column 'population'."
        )
    records.rename(names)
    frame = exposure_records(records, records.notes)
    if frame.empty:
        raise records.lacks("exposure or population", "Name the column of person-years 'exposure'.")
    notes += [*records.notes, f"Exposure is from {path.name}."]
    return exposure_array(frame, notes)


def match_populations(held: Sequence[str], wanted: Sequence[str], unnamed: Set[str]) -> dict[str, str]:
    """The `wanted` label for each of `held` that is the same population."""
    names = {one: other for one in held for other in wanted if same_population(one, other)}
    if (
        not names
        and len(wanted) == len(held) == 1
        and any(is_loose(each, unnamed) for each in (*held, *wanted))
    ):
        return {held[0]: wanted[0]}
    return names


def is_loose(name: str, unnamed: Set[str]) -> bool:
    """Whether a label is only a file's name, like "deaths", and says nothing of the country."""
    return name in unnamed and not country_code(name)


def exposure_records(records: Records, notes: list[str], deaths: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each population's records of exposure, from the best source that it has."""
    frame = split_census(records.of("exposure", "population", "rate"))[0]
    is_rate = frame["measure"] == "rate"
    rates = frame[is_rate & frame["layout"].isin(RATE_BASES)]
    is_january = (frame["measure"] == "population") & (frame["layout"] == "hmd")
    parts = [frame[~is_rate & ~is_january]]
    if (parts[0]["measure"] == "population").any():
        notes.append("The population count of each year is taken as its exposure, as suits a mid-year count.")
    if is_january.any():
        parts.append(_from_january(frame[is_january]))
        notes.append("Exposure is the mean of the populations on 1 January of each year and the next.")
    if len(rates) and deaths is not None:
        parts.append(_from_rates(deaths, rates))
        notes.append("Exposure is the number of deaths divided by the published rate.")
    return pd.concat(parts)


def split_census(people: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The main counts, and those from a table named as a census where the population has both."""
    named = each_label(people["table"], lambda name: "census" in name.lower(), bool)
    apart = named & people["population"].isin(people.loc[~named, "population"].unique())
    return people[~apart], people[apart]


def _from_january(counts: pd.DataFrame) -> pd.DataFrame:
    # At a change of territory, 1959- ends 1958 and 1959+ begins 1959.
    closing = counts[counts["edge"] <= 0].assign(year=lambda part: part["year"] - 1)
    both = counts[counts["edge"] >= 0].merge(closing[[*_KEYS, "value"]], on=_KEYS, suffixes=("", "_next"))
    return both.assign(value=(both["value"] + both.pop("value_next")) / 2)


def _from_rates(deaths: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    both = rates[rates["value"] > 0].merge(deaths[[*_KEYS, "value"]], on=_KEYS, suffixes=("", "_deaths"))
    # The largest rate has lost the least to rounding.
    both = both.sort_values("value", ascending=False).drop_duplicates(_KEYS[:-1])
    return both.assign(value=both.pop("value_deaths") / both["value"] * both["layout"].map(RATE_BASES))


def exposure_array(frame: pd.DataFrame, notes: list[str]) -> xr.DataArray:
    """Records of exposure as an array."""
    if (negative := frame["value"] < 0).any():
        record = frame[negative].iloc[0]
        raise DataError(
            f"{place(record)}: the exposure is negative ({record['value']:g} for {describe_cell(record)}). "
            "Correct it, or empty the cell."
        )
    require_single_years(frame)
    return to_array(frame, notes)


def require_single_years(frame: pd.DataFrame) -> None:
    """Refuse records that have no year, or that pool several."""
    if (wrong := (frame["year"] == 0) | (frame["span"] > 1)).any():
        record = frame[wrong].iloc[0]
        if record["year"] == 0:
            raise DataError(f"{record['table']} has no year. Add a column called 'year'.")
        raise DataError(
            f"{record['table']}, row {record['row']} pools {record['span']} years. Use a table by single "
            "calendar year, such as HMD's 1x1 or 5x1 files."
        )


def _groups(array: xr.DataArray) -> list[tuple[float, float]]:
    return list(
        zip(array["age"].values.tolist(), (array["age"] + array["age_width"]).values.tolist(), strict=True)
    )


def _regrouped(array: xr.DataArray, bounds: np.ndarray) -> xr.DataArray:
    values = sum_groups(array.values, _groups(array), bounds, array.dims.index("age"))
    coords = {dim: array[dim].values for dim in array.dims if dim != "age"}
    return xr.DataArray(values, coords | bound_coords(bounds), array.dims)


def _like(exposure: xr.DataArray, deaths: xr.DataArray, name: str) -> xr.DataArray:
    sexes = list(deaths["sex"].values)
    if sexes == [TOTAL] and exposure.sizes["sex"] == 2:
        exposure = exposure.sum("sex", skipna=False).expand_dims(sex=sexes, axis=1)
    if not set(sexes) & set(exposure["sex"].values):
        raise DataError(
            f"{name} has no exposure for {' or '.join(sexes)}. Give exposure by sex, like the deaths."
        )
    return exposure.reindex({dim: deaths[dim].values for dim in ("population", "sex", "year")})


def on_shared_cells(
    deaths: xr.DataArray, exposure: xr.DataArray, source: str, notes: list[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Deaths and exposure in the age groups that both allow, and the years that both cover."""
    own = _groups(deaths)
    bounds = common_bounds({*own, *_groups(exposure)})
    bounds = bounds[(bounds >= own[0][0]) & (bounds <= own[-1][1])]
    # Where the deaths have one group, or none, the exposure must not split it.
    if len(bounds) < 2:
        raise DataError(
            f"{source}: the age groups of deaths and exposure do not fit. Give both in the same groups."
        )
    if len(bounds) - 1 < len(own):
        deaths = _regrouped(deaths, bounds)
        notes.append(
            f"Deaths were summed to the exposure's wider age groups: {', '.join(age_labels(deaths))}."
        )
    held = exposure["year"].values
    exposure = _like(_regrouped(exposure, bounds), deaths, source)
    has_deaths = deaths.notnull().any("cause") if "cause" in deaths.dims else deaths.notnull()
    for population in deaths["population"].values:
        wanted = has_deaths.sel(population=population)
        known = exposure.sel(population=population).notnull()
        if not (wanted & known).any():
            raise DataError(
                f"{source}: the exposure ({held[0]}-{held[-1]}) covers none of the deaths of {population} "
                f"({year_spans(deaths['year'].values)}). Give exposure for the same years and ages."
            )
        lacking = wanted.any(("sex", "age")) & ~known.any(("sex", "age"))
        if lacking.any():
            notes.append(
                f"{population} has no exposure for {year_spans(lacking['year'].values[lacking.values])}: left out."
            )
        if (gaps := (wanted & ~known & ~lacking)).any():
            ages = [
                label
                for label, gap in zip(age_labels(deaths), gaps.any(("sex", "year")).values, strict=True)
                if gap
            ]
            notes.append(
                f"{population} lacks exposure in {int(gaps.sum()):,} cells (ages {', '.join(ages[:6])}{', ...' if len(ages) > 6 else ''}): left out."
            )
    deaths = deaths.where(exposure.notnull())
    used = deaths["year"].values[deaths.notnull().any(set(deaths.dims) - {"year"}).values]
    years = np.arange(used[0], used[-1] + 1)
    return deaths.reindex(year=years), exposure.reindex(year=years)


def year_spans(years: Sequence[int] | np.ndarray) -> str:
    """Years in short, as in "1914-1918, 1944"."""
    runs = np.split(np.asarray(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
