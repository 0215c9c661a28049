"""Ages, sexes and years as people write them."""

import math
import re
import unicodedata
from functools import lru_cache

TOTAL = "total"
OLDEST = 130
ALL_AGES = (0.0, math.inf)
UNKNOWN_AGE = (-1.0, -1.0)
STANDARDISED = (-2.0, -2.0)

_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?( all)?( (ages?|causes?|deaths|years|sexes))?|totale?|sum|overall"
    r"|all( (ages?( groups)?|causes?( of death)?|deaths|years|sexes|persons|countries))?"
    r"( total| combined)?|allcauses?|insgesamt|gesamt|ensemble|celkem"
)
_UNKNOWN = re.compile(
    r"(age |sex )?(unk|unknown|unspecified|not ?(stated|known|specified)|ns|unstated)( age| sex)?"
)
_SEXES = {
    "female": "f|females?|wom[ae]n|w|girls?|femmes?|frauen|weiblich|mujer|mujeres|kvinn?[oe]r|2",
    "male": "m|males?|m[ae]n|boys?|h|hommes?|m[aä]nner|m[aä]nnlich|hombres?|män|1",
    "total": "t|b|both( sexes| genders)?|persons?|people|3|0",
    "unknown": "u|intersex|other|diverse|9",
}
_NEWBORN = {
    "early neonatal": "0-6 days",
    "late neonatal": "7-27 days",
    "neonatal": "<28 days",
    "post neonatal": "28-364 days",
    "infant": "<1",
    "infants": "<1",
}
# In these units 28 days and one month are the same boundary, as GBD uses them.
_MONTH = 1 / 12
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[/.]\d{1,2}\.$|\d{1,2}/\d{1,4}$|[34]\d{4}$"
    r"|.*\b(jan|feb|mar|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\b"
)


def tidy(text: str) -> str:
    """``text`` with one kind of space, dash, digit and accent, and no padding."""
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u200b\ufeff]", "", text).replace("\u2019", "'")
    if not text.isprintable():
        text = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b]", "", text)
    return " ".join(text.split())


def whole_number(text: str) -> str:
    """A whole number that a program wrote as 5.0 or 5E+00, in plain digits; other text as it is."""
    is_float = re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d{1,2})?", text) and float(text).is_integer()
    return f"{float(text):.0f}" if is_float else text


def key(text: str) -> str:
    """The words of ``text`` in lower case, so that spellings of one label compare equal."""
    return " ".join(re.findall(r"[^\W_]+", tidy(text).casefold()))


def is_total(text: str) -> bool:
    """Whether a label stands for the sum of the others."""
    return bool(_TOTAL.fullmatch(key(text)))


def parse_sex(text: str) -> str | None:
    """``female``, ``male``, ``total`` or ``unknown``; None if ``text`` is none of them."""
    word = key(text.removesuffix(".0"))
    if is_total(text):
        return "total"
    if _UNKNOWN.fullmatch(word):
        return "unknown"
    return next((sex for sex, names in _SEXES.items() if re.fullmatch(names, word)), None)


def parse_year(text: str) -> tuple[int, int, int] | None:
    """The first year, the number of years, and -1 or 1 for HMD's ``1959-`` and ``1959+``."""
    text = re.sub(r"^([12])[,. ](\d{3})$", r"\1\2", tidy(text))
    text = whole_number(text)
    year = r"(1[5-9]\d\d|2[0-2]\d\d)"
    if found := re.fullmatch(rf"{year}(?:[.,]0+|-\d\d-\d\d(?: 00:00:00)?| ?\*+|([-+]))?", text):
        return int(found[1]), 1, {"-": -1, "+": 1}.get(found[2], 0)
    if (found := re.fullmatch(rf"{year} ?- ?{year}", text)) and found[2] >= found[1]:
        gap = int(found[2]) - int(found[1])
        # The UN's 1950-1955 runs from July to July: five years, like HMD's 1950-1954.
        return int(found[1]), gap if gap and gap % 5 == 0 else gap + 1, 0
    return None


@lru_cache(maxsize=4096)
def parse_age(text: str) -> tuple[float, float] | None:
    """The exact ages at which a group starts and ends; a bare number has no end (NaN)."""
    words = key(text)
    if is_total(text):
        return ALL_AGES
    if _UNKNOWN.fullmatch(words):
        return UNKNOWN_AGE
    if words.startswith("age standardi"):
        return STANDARDISED
    text = _NEWBORN.get(words, whole_number(tidy(text)).lower()).replace("_", " ").strip("'=\"")
    unit = re.search(r"\b(day|month)s?\b", text)
    text = re.sub(r"years? (old|of age)|years?|yrs?|aged?s?\b|days?|months?|jahre?|\bans?\b", "", text)
    text = re.sub(r"^y ?|(?<=\d) ?y\b|[.,]0+\b", "", text.strip()).strip(" .")
    group = _bounds(text)
    if group and unit:
        end = group[0] + 1 if math.isnan(group[1]) else group[1]
        group = _in_years(group[0], unit[1]), _in_years(end, unit[1])
    return group if group and group[0] <= OLDEST and not group[1] <= group[0] else None


def _bounds(text: str) -> tuple[float, float] | None:
    above = r"\+|p|plus|(?:and|or|&) ?(?:over|older|above|more|up)|et plus|und (?:mehr|älter)"
    if re.fullmatch(r"\d+", text, re.ASCII):
        return float(text), math.nan
    if found := re.fullmatch(r"(\d+) ?(?:-+|to|t|bis|à| ) ?(\d+)", text):
        end = float(found[2]) + 1
        return float(found[1]), end if end < OLDEST else math.inf
    if found := re.fullmatch(r"\[(\d+) ?[,;] ?(\d+|inf)\)|(\d+) ?(?:to|-) ?(?:under|<) ?(\d+)", text):
        return float(found[1] or found[3]), float(found[2] or found[4])
    if found := re.fullmatch(r"(?:<|under|less than|below|lt|unter) ?(\d+)", text):
        return 0.0, float(found[1])
    if found := re.fullmatch(rf"(\d+) *(?:{above})|(?:>=|≥|ge) ?(\d+)", text):
        return float(found[1] or found[2]), math.inf
    if found := re.fullmatch(r"(?:>|over) ?(\d+)", text):
        # ">84" follows 80-84 and so does "over 85": both mean 85 and over.
        return float(int(found[1]) + (int(found[1]) % 5 == 4)), math.inf
    return None


def _in_years(count: float, unit: str) -> float:
    if unit == "month":
        return count * _MONTH
    return _MONTH if count == 28 else count / 365


def looks_like_date(text: str) -> bool:
    """Whether an age label is what a spreadsheet makes of ``1-4`` or ``10-14``."""
    return bool(_DATE.match(tidy(text).lower()))


def age_text(start: float, end: float) -> str:
    """A group's usual label."""
    if math.isinf(end):
        return f"{start:g}+"
    return f"{start:g}-{end - 1:g}" if end - start > 1 else f"{start:g}"
