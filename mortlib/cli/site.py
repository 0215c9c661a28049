"""The course and the manual as static pages: `python -m mortlib.cli.site FOLDER`, or `make site`."""

from __future__ import annotations

import base64
import html
import mimetypes
import os
import re
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import click

from mortlib._resources import resource
from mortlib.cli import folders, markup, notebooks, pages


def build_site(out: Path) -> Path:
    """Write every page from the stored notebooks, running nothing, and return the first page."""
    places = _places()
    bodies = {source: _body(source) for source in places}
    titles = {places[source]: pages.title(body) for source, body in bodies.items()}
    order = list(titles)
    texts = {place: _relink(bodies[source], source, places) for source, place in places.items()} | {
        Path("contents.html"): _contents(titles)
    }
    texts.setdefault(Path("index.html"), texts[Path("contents.html")])
    for place, body in texts.items():
        text = pages.page(body, above=_menu(place, texts), below=_neighbours(place, order, titles))
        folders.prepare((out / place).parent)
        folders.write_file(out / place, text.encode())
    return out / "index.html"


def _places() -> dict[Path, Path]:
    """Each source file, in reading order, with its page's place in the site."""
    home = resource("notebooks").resolve()
    root = home.parent
    index = [path for path in (home / "README.md", home / "index.md") if path.exists()][:1]
    places = dict.fromkeys(index, Path("index.html"))
    for source in [*map(Path.resolve, notebooks.bundled()), *sorted(home.glob("*.md"))]:
        places.setdefault(source, source.relative_to(home).with_suffix(".html"))
    manual = {root / "README.md": "index", root / "data" / "README.md": "getting-data"}
    manual |= {path: path.stem for path in sorted(root.glob("docs/*.md"))}
    for source, name in manual.items():
        if source.exists():
            place = Path("manual", f"{name}.html")
            places[source] = place.with_stem(f"{name}-page") if place in places.values() else place
    return places


def _body(source: Path) -> str:
    if source.suffix == ".ipynb":
        return pages.notebook_body(notebooks.load(source))
    return markup.markdown(source.read_text(encoding="utf-8"), trusted=True)


def _relink(body: str, source: Path, places: dict[Path, Path]) -> str:
    """Point links at pages, keep only the words of links to other files, and embed pictures."""

    def local(address: str) -> Path | None:
        parts = urlsplit(html.unescape(address))
        return None if parts.scheme or not parts.path else (source.parent / unquote(parts.path)).resolve()

    def link(found: re.Match[str]) -> str:
        target = local(found[1])
        if target is None:
            return found[0]
        if target not in places:
            return found[2]
        section = "".join(found[1].partition("#")[1:])
        return f'<a href="{_from(places[source], places[target])}{section}">{found[2]}</a>'

    def picture(found: re.Match[str]) -> str:
        target = local(found[1])
        if target is None or not target.is_file():
            return found[0]
        content = base64.b64encode(target.read_bytes()).decode()
        return f'<img src="data:{mimetypes.guess_type(target)[0]};base64,{content}"'

    body = re.sub(r'<a href="([^"]*)"[^>]*>(.*?)</a>', link, body, flags=re.DOTALL)
    return re.sub(r'<img src="([^"]*)"', picture, body)


def _from(here: Path, there: Path) -> str:
    return quote(Path(os.path.relpath(there, here.parent)).as_posix())


def _link(here: Path, there: Path, text: str) -> str:
    return f'<a href="{_from(here, there)}">{html.escape(text)}</a>'


def _contents(titles: dict[Path, str]) -> str:
    parts = ["<h1>All pages</h1>"]
    for heading, folder in (("Course", ""), ("Papers", "papers"), ("Manual", "manual")):
        links = [_link(Path(), place, text) for place, text in titles.items() if place.parent.name == folder]
        if links:
            parts.append(f"<h2>{heading}</h2><ul>{''.join(f'<li>{link}</li>' for link in links)}</ul>")
    return "\n".join(parts)


def _menu(here: Path, site: dict[Path, str]) -> str:
    entries = {
        "index.html": "mortlib course",
        "contents.html": "All pages",
        "glossary.html": "Glossary",
        "report.html": "Example report",
        "manual/index.html": "Manual",
    }
    links = [_link(here, Path(name), text) for name, text in entries.items() if Path(name) in site]
    return f'<nav class="site top" aria-label="Site">{"".join(links)}</nav>'


def _neighbours(here: Path, order: list[Path], titles: dict[Path, str]) -> str:
    if here not in order:
        return ""
    place = order.index(here)
    before = [_link(here, other, f"\u2190 {titles[other]}") for other in order[:place][-1:]]
    after = [_link(here, other, f"{titles[other]} \u2192") for other in order[place + 1 :][:1]]
    return f'<nav class="site bottom" aria-label="Previous and next">{"".join(before + after)}</nav>'


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def _main(folder: Path) -> None:
    """Build the static site in FOLDER."""
    click.echo(build_site(folder))


if __name__ == "__main__":
    _main()
