"""A lesson's parameters, turned into its data."""

from pathlib import Path

from mortlib.course.page import Page, as_text
from mortlib.data.countries import display_name, find_population
from mortlib.data.mortality import Mortality
from mortlib.data.read import read
from mortlib.data.sample import sample
from mortlib.data.who import is_who

# A lesson on centuries of data would be slow and would teach less.
_LONGEST = 60


class Lesson(Page):
    """The data that a lesson works on, and the means to show results with their source.

    `source` is everything in `data` (the sample if that is empty), `both_sexes` the chosen country and
    years, and `mortality` the chosen sex of those. `country` defaults to the first, and the years to the
    last sixty at most. `who` names the choice in a sentence.
    """

    def __init__(
        self,
        data: str = "",
        country: str = "",
        sex: str = "female",
        first_year: int | None = None,
        last_year: int | None = None,
    ) -> None:
        if data and is_who(Path(data)):
            # WHO's files hold too many countries to read at once.
            self.source: Mortality = read(data, population=country or None)
        else:
            self.source = read(data) if data else sample()
        super().__init__(self.source)
        chosen = self.source
        if "population" in chosen.deaths.dims:
            held = chosen.deaths["population"].values.tolist()
            country = find_population(country, held) if country else held[0]
            chosen = chosen.select(population=country)
        chosen = chosen.select(years=(first_year, last_year))
        if first_year is None:
            chosen = chosen.select(years=(int(chosen.deaths["year"][-1]) - _LONGEST + 1, None))
        self.country = country
        self.both_sexes = chosen
        self.mortality = chosen.select(sex=sex) if "sex" in chosen.deaths.dims else chosen
        people = f"{sex}s" if "sex" in chosen.deaths.dims else "people"
        self.who = as_text(f"{people} in {display_name(country) if country else 'these data'}")
