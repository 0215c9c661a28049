"""The form of the stored lessons, their index and their glossary. Nothing is executed: nbval does that."""

import ast
import re
from functools import cache
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest

HOME = Path(__file__).resolve().parents[1] / "notebooks"
LESSONS = sorted(HOME.glob("[0-9][0-9]-*.ipynb"))
PAPERS = sorted(HOME.glob("papers/*.ipynb"))
NOTEBOOKS = [*LESSONS, *PAPERS, HOME / "report.ipynb"]
INDEX, GLOSSARY = HOME / "README.md", HOME / "glossary.md"

EXERCISE = re.compile(r"^\*\*(\d+)\. ", re.MULTILINE)
ABSOLUTE_PATH = re.compile(r"(?<![\w.:/<)\]])/(?:[\w.-]+/)+[\w.-]+|\b[A-Z]:\\\w+\\")


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


@cache
def cells(path):
    return nbformat.read(path, as_version=4).cells


def tagged(cell, tag):
    return tag in cell.metadata.get("tags", ())


def prose(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    return "\n\n".join(cell.source for cell in cells(path) if cell.cell_type == "markdown")


def links(text):
    """The words and the file of each relative link."""
    found = [(words, urlsplit(address)) for words, address in re.findall(r"\[([^][]+)\]\((\S+?)\)", text)]
    return [(words, unquote(parts.path)) for words, parts in found if parts.path and not parts.scheme]


def table_rows(path):
    lines = [line for line in prose(path).splitlines() if line.startswith("|")]
    return [[part.strip() for part in line.split("|")[1:-1]] for line in lines]


def index_rows():
    """For each lesson's number: its file, the lessons that it needs, and its minutes."""
    return {
        int(row[0]): (links(row[1])[0][1], {int(n) for n in re.findall(r"\d+", row[3])}, int(row[4]))
        for row in table_rows(INDEX)
        if row[0].isdecimal()
    }


def test_the_lessons_are_numbered_without_a_gap():
    assert len(LESSONS) >= 17
    for number, path in enumerate(LESSONS, 1):
        assert path.name.startswith(f"{number:02}-") and prose(path).startswith(f"# {number}. ")


@each(LESSONS)
def test_parameters_come_first_and_are_plain_assignments(path):
    code = [cell for cell in cells(path) if cell.cell_type == "code"]
    assert [cell for cell in code if tagged(cell, "parameters")] == code[:1]
    values = {}
    for statement in ast.parse(code[0].source).body:
        assert isinstance(statement, ast.Assign) and statement.lineno == statement.end_lineno
        (target,) = statement.targets
        values[target.id] = ast.literal_eval(statement.value)
    assert {"data", "country", "first_year", "last_year", "seed"} <= values.keys()
    assert values["data"] == ""


@each(LESSONS)
def test_it_ends_with_a_summary_exercises_and_references(path):
    headings = re.findall(r"^## (.+)", prose(path), re.MULTILINE)
    assert headings[-3:] == ["Summary", "Exercises", "References"]
    assert re.search(r"^- .*\(\d{4}\)", prose(path).partition("## References")[2], re.MULTILINE)


@each(LESSONS)
def test_each_exercise_is_followed_by_a_folded_solution(path):
    start = next(number for number, cell in enumerate(cells(path)) if "## Exercises" in cell.source)
    assert not any(tagged(cell, "solution") for cell in cells(path)[: start + 1])
    runs = [list(run) for _, run in groupby(cells(path)[start:], lambda cell: tagged(cell, "solution"))]
    solutions = runs[1::2]
    assert len(solutions) >= 3
    for number, (task, solution) in enumerate(zip(runs[::2], solutions, strict=False), 1):
        # A task stated inside a solution would be missing from the student's copy.
        assert EXERCISE.findall("\n".join(cell.source for cell in task)) == [str(number)]
        assert not any(EXERCISE.search(cell.source) for cell in solution)
        assert any(cell.get("outputs") for cell in solution)
        assert all(cell.metadata["jupyter"]["source_hidden"] for cell in solution)


@each(NOTEBOOKS)
def test_it_is_stored_small_and_from_one_clean_run(path):
    assert path.stat().st_size < 1_000_000
    code = [cell for cell in cells(path) if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell.outputs]
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]
    figures = [out for out in outputs if "image/png" in out.get("data", {})]
    assert figures and all(figure.metadata["image/png"]["alt"] for figure in figures)


@each(NOTEBOOKS)
def test_it_holds_no_absolute_path(path):
    for cell in cells(path):
        shown = [out.get("text") or out.data.get("text/plain", "") for out in cell.get("outputs", ())]
        assert not ABSOLUTE_PATH.findall("\n".join([cell.source, *shown]))


@each([*NOTEBOOKS, INDEX, GLOSSARY])
def test_links_lead_where_they_say(path):
    for words, address in links(prose(path)):
        assert (path.parent / address).is_file(), address
        if number := re.match(r"(?:lesson\s+)?(\d+)\b", words, re.IGNORECASE):
            assert Path(address).name.startswith(f"{int(number[1]):02}-"), words


def test_the_index_lists_every_notebook():
    assert [file for file, _, _ in index_rows().values()] == [path.name for path in LESSONS]
    assert len(PAPERS) == 5
    assert {HOME / address for _, address in links(prose(INDEX))} >= {*NOTEBOOKS, GLOSSARY}


@each(LESSONS)
def test_the_index_agrees_with_the_lessons_opening(path):
    number, opening = int(path.name[:2]), " ".join(cells(path)[0].source.split())
    _, needs, minutes = index_rows()[number]
    assert f"Allow about {minutes} minutes" in opening.replace("an hour", "60 minutes")
    assert needs <= {int(address[:2]) for _, address in links(opening) if address[:2].isdecimal()}
    assert all(earlier < number for earlier in needs)


def test_a_short_path_includes_what_its_lessons_need():
    lessons = index_rows()
    paths = [row for row in table_rows(INDEX) if re.fullmatch(r"[\d, -]+\d", row[1]) and row[2].isdecimal()]
    assert len(paths) >= 3
    for name, listed, hours, *_ in paths:
        spans = [[int(end) for end in span.split("-")] for span in listed.split(",")]
        taken = {number for span in spans for number in range(span[0], span[-1] + 1)}
        assert all(lessons[number][1] <= taken for number in taken), name
        assert round(sum(lessons[number][2] for number in taken) / 60) == int(hours), name


def test_the_glossary_draws_on_every_lesson():
    assert {address for _, address in links(prose(GLOSSARY))} >= {path.name for path in LESSONS}
