"""One HTML page that needs no network and runs no script. Every text that comes in is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import NewType

from pulsegate.errors import CommandError

Html = NewType("Html", str)
NO_HTML = Html("")

_OTHER_FORMATS = (".pdf", ".png", ".jpg", ".jpeg", ".svg", ".doc", ".docx", ".xlsx", ".md", ".txt")

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def paragraph(text: str, *, warning: bool = False) -> Html:
    return Html(f"<p{' class=warning' if warning else ''}>{escape(text)}</p>")


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    """A row of headline figures, each under its name."""
    items = "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in pairs)
    return Html(f"<dl>{items}</dl>")


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = "".join(f"<th>{escape(column)}</th>" for column in columns)
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>" for row in rows)
    return Html(f"<div class=scroll><table><tr>{head}</tr>{body}</table></div>")


def figure(title: str, *charts: Html, note: str = "") -> Html:
    caption = f"<figcaption><b>{escape(title)}</b> {escape(note)}</figcaption>"
    return Html(f"<figure>{caption}<div class=scroll>{''.join(charts)}</div></figure>")


def side_by_side(*parts: Html) -> Html:
    return Html(f"<div class=pair>{''.join(parts)}</div>")


def section(title: str, *parts: Html) -> Html:
    return Html(f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>")


def page(title: str, sections: Iterable[Html]) -> str:
    style = files("pulsegate.reports").joinpath("page.css").read_text(encoding="utf-8")
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{style}</style></head>\n'
        f"<body><h1>{escape(title)}</h1>{''.join(sections)}"
        "<footer>Pulsegate is not a medical device.</footer></body></html>\n"
    )


def check_target(path: Path) -> None:
    """Refuse before the work is done, and never replace what may be a recording."""
    if path.is_dir() or (path.exists() and path.suffix.lower() not in (".html", ".htm")):
        raise CommandError(
            f"{path} exists and is not an HTML file. Give the report a name such as report.html."
        )
    if path.suffix.lower() in _OTHER_FORMATS:
        raise CommandError(
            f"A report is an HTML page. Give it a name such as {path.with_suffix('.html')}; "
            "for a PDF, open that in a browser and print it."
        )
    if not path.parent.is_dir():
        raise CommandError(f"Cannot write {path}: there is no folder {path.parent}.")


def write_page(path: Path, title: str, sections: Iterable[Html]) -> None:
    try:
        path.write_text(page(title, sections), encoding="utf-8", errors="replace")
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from error
