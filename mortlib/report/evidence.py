"""The sections on how far to trust the report: its back-test, its fit, and its method."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from mortlib import __version__
from mortlib.course.page import Page, as_text
from mortlib.data.years import year_spans
from mortlib.demography.tables import life_expectancy
from mortlib.errors import ConvergenceWarning
from mortlib.plots.fans import plot_fan
from mortlib.plots.fit import plot_fitted, plot_residuals
from mortlib.report.analysis import Analysis
from mortlib.report.method import MODEL, OURS, TEXTBOOK, Trial
from mortlib.report.wording import bullets, life_measure, listed, number, percent

_NAMES = {
    OURS: "This report's method",
    TEXTBOOK: "The same model, textbook bands",
    "no change": "Rates stay as they are",
    "straight line": "Rates follow a straight line",
}
_TOO_NARROW = 0.87
_SHORT_SERIES = 15
_FEW_DEATHS = 1000


def verdict(analysis: Analysis) -> str:
    """The back-test in one sentence."""
    if analysis.trial is None:
        return ""
    held = analysis.trial.result.table()["coverage_95"]
    return (
        f"**Tried on this population's own past, the 95% bands held {percent(held[OURS])} of the later death "
        f"rates**, up to {analysis.trial.horizon} years ahead. Textbook bands held {percent(held[TEXTBOOK])}."
    )


def doubts(analysis: Analysis) -> list[str]:
    """Reasons, from the fit and the back-test, to trust this forecast less than usual."""
    found, years = [], analysis.ordinary_years.size
    if not analysis.fit.converged:
        found.append("**The model did not converge on these data. Do not rely on the forecast.**")
    if years < _SHORT_SERIES:
        untested = "" if analysis.trial else ", and too few for a back-test"
        found.append(
            f"There are only {years} years to learn a trend from{untested}. The forecast is a rough guide."
        )
    if analysis.horizon > max(years, 30):
        found.append(f"A forecast of {analysis.horizon} years from {years} years of data is speculative.")
    if (deaths := float(analysis.data.deaths.sel(year=analysis.base_year).sum())) < _FEW_DEATHS:
        found.append(
            f"With {number(deaths, 0)} deaths in a year, chance alone moves the observed figures a lot."
        )
    if analysis.trial:
        scores = analysis.trial.result.table()
        if scores["coverage_95"][OURS] < _TOO_NARROW:
            found.append("The bands were too narrow in the back-test here, so treat them as a lower limit.")
        if (best := scores["crps"].idxmin()) != OURS and scores["crps"][best] < 0.95 * scores["crps"][OURS]:
            found.append(f"In the back-test here, a simpler rule scored better: {_NAMES[best].lower()}.")
    return found


def back_test(page: Page, analysis: Analysis) -> None:
    """How the method would have done on this population."""
    trial = analysis.trial
    if trial is None:
        page.say(
            f"With {analysis.ordinary_years.size} ordinary years, the series is too short for such a test."
        )
        return
    spared = (
        f" The pandemic years {year_spans(analysis.pandemic)} are not scored." if analysis.pandemic else ""
    )
    page.say(
        f"The data were cut off at {listed(trial.origins)}, the method was run on what was known by then, "
        f"and the next {trial.horizon} years were compared with what happened.{spared} A band is honest if "
        "it holds about as many of the later rates as its name says. Here the bands include the chance "
        "variation in counts of deaths, as the observed rates do."
    )
    page.table(
        _scores(trial), f"Forecasts of the death rate by year, age{' and cause' * bool(analysis.causes)}"
    )
    page.say(
        "The score (CRPS) rewards forecasts that are both close and honest about their spread; the rule of "
        f"no change is set to 100. {_totals(analysis, trial)}"
    )
    _replay(page, analysis, trial.origins[0])


def _scores(trial: Trial) -> pd.DataFrame:
    scores, cells = trial.result.table(), trial.result.cells
    errors = cells[cells["target"] == "rates"].groupby("model", observed=True)["error"]
    typical = np.expm1(errors.agg(lambda error: error.abs().median()))
    table = pd.DataFrame(
        {f"Inside the {level}% band": scores[f"coverage_{level}"].map(percent) for level in (50, 80, 95)}
    )
    table["Typical error"] = typical.map(percent)
    table["Score (lower is better)"] = (100 * scores["crps"] / scores["crps"]["no change"]).map(
        lambda x: number(x, 0)
    )
    return table.set_axis([_NAMES[name] for name in table.index])


def _totals(analysis: Analysis, trial: Trial) -> str:
    scored, text = set(trial.result.cells["target"]), ""
    if analysis.causes and "all_cause" in scored:
        held = trial.result.table(target="all_cause")["coverage_95"][OURS]
        each = trial.result.table(by="cause")["coverage_95"][OURS]
        text = (
            f"For all causes together the 95% band held {percent(held)}; for single causes, from "
            f"{percent(each.min())} ({as_text(each.idxmin())}) to {percent(each.max())}. "
        )
    if "life_expectancy" in scored:
        life = trial.result.table(target="life_expectancy").loc[OURS]
        text += (
            f"For {life_measure(analysis, analysis.first_age)} it held {percent(life['coverage_95'])} of "
            f"{life['cells']:.0f} forecasts, and the average miss was {number(life['mae'], 2)} years. "
        )
    return f"{text}Neighbouring years and ages err together, so these shares are only rough."


def _replay(page: Page, analysis: Analysis, origin: int) -> None:
    past = analysis.data.select(years=(None, origin))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        future = MODEL.fit(past).forecast(analysis.last_year - origin, 200, analysis.seed)
    measure = life_measure(analysis, analysis.first_age)
    paths = life_expectancy(future.total, until=analysis.until)
    page.say(f"This is what the report would have said in {origin}, beside what then happened.")
    page.figure(
        plot_fan(paths, analysis.past_life[analysis.first_age], ylabel=f"{measure.capitalize()} (years)"),
        f"The forecast of {measure} from {origin}, with the later observations drawn over its bands.",
    )


def fit(page: Page, analysis: Analysis) -> None:
    """How closely the model follows the data, and where it does not."""
    fitted = analysis.fit
    spare = fitted.n_observations - fitted.n_parameters
    spread = np.sqrt(fitted.deviance / spare) if spare > 0 else np.nan
    text = (
        f"The model describes {fitted.n_observations:,} cells with {fitted.n_parameters:,.0f} parameters, "
        f"and {'converged' if fitted.converged else '**did not converge**'}."
    )
    if spread > 1.15:
        text += f" Its misses are about {number(spread)} times as large as chance alone would give."
    elif np.isfinite(spread):
        text += " Its misses are about as large as chance alone would give."
    page.say(f"{text} Below, dots are observed rates and lines the model's.")
    ages = fitted.rates["age"].values
    chosen = np.unique(ages[np.round(np.array([0.4, 0.6, 0.75, 0.9]) * (ages.size - 1)).astype(int)])
    page.figure(
        plot_fitted(fitted, chosen.tolist()), "Observed and fitted death rates over time at a few ages."
    )
    page.say(
        "The next figure shows every miss: red where more people died than the model says, blue where fewer, "
        "grey where a cell was not used. Speckle is chance. Patches are trends that bent, vertical edges are "
        "epidemics or changes of coding, and diagonal stripes are generations that differ from their "
        "neighbours. The forecast's bands are widened to allow for such misses."
    )
    page.figure(plot_residuals(fitted), "Heat maps of the model's deviance residuals by year and age.")


def method(page: Page, analysis: Analysis) -> None:
    """The model, and every rule that was applied on the way to the figures."""
    each = ", separately for each cause" if analysis.causes else ""
    page.say(
        f"The model is Lee and Carter's (1992), fitted with Poisson deaths{each}. The death rate $m$ at age "
        "$x$ in year $t$ follows\n\n$$\\log m_{x,t} = \\alpha_x + \\beta_x\\,\\kappa_t$$\n\n"
        "Here $\\alpha$ is the average level at each age, $\\kappa$ the trend over time, and $\\beta$ how "
        "strongly each age follows it. The forecast consists of "
        f"{analysis.future.rates.sizes['draw']:,} simulated futures (mortlib {__version__}, seed "
        f"{analysis.seed})."
    )
    results = [*analysis.future_life.values(), analysis.assurance.values]
    results += [analysis.annuity.values] if analysis.annuity else []
    notes = [*analysis.future.notes, *(note for result in results for note in result.attrs.get("notes", ()))]
    if analysis.pandemic:
        notes.insert(
            0, f"Left out of the fit, the trend and the starting level: {year_spans(analysis.pandemic)}."
        )
    if notes:
        page.say(f"These rules were applied:\n\n{bullets(map(as_text, notes))}")
