"""HTML in which every string is text unless it was built here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources

_MOST_ROWS = 500
_LONGEST_CELL = 200
# The page can load nothing and run nothing, whatever it holds.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Html(str):
    """Markup, which is not escaped again."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def attributes(values: Mapping[str, str]) -> str:
    return "".join(f' {name}="{escape(value)}"' for name, value in values.items() if value)


def tag(name: str, *children: str, css: str = "", **values: str) -> Html:
    return Html(f"<{name}{attributes({'class': css, **values})}>{joined(children)}</{name}>")


def bullets(lines: Iterable[str], css: str = "") -> Html:
    items = [tag("li", line) for line in lines]
    return tag("ul", *items, css=css) if items else Html()


def section(key: str, title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children, id=key)


def figure(title: str, svg: Html, caption: str = "") -> Html:
    words = tag("figcaption", tag("b", title), tag("span", caption) if caption else "")
    return tag("figure", words, svg)


def table(columns: Sequence[str], rows: Sequence[Sequence[str]], total: Sequence[str] = ()) -> Html:
    """A column "Name|unit" holds numbers, with or without a unit; "Name" holds text."""
    names, _, units = zip(*(column.partition("|") for column in columns), strict=True)
    styles = ["number" if "|" in column else "" for column in columns]
    # On a small screen a wide table's rows become cards; a last column of text takes a new line.
    shape = "as-cards" if len(columns) > 7 else "" if styles[-1] else "two-lines-on-phone"
    labels = [
        f"{name}, {unit}".removesuffix(", ") * (len(columns) > 7)
        for name, unit in zip(names, units, strict=True)
    ]

    def row(cells: Iterable[str], kind: str = "td", css: str = "") -> Html:
        parts = zip(map(_within_reason, cells), styles, labels, strict=True)
        return tag("tr", *(tag(kind, a, css=b, title=c) for a, b, c in parts), css=css)

    head = row((joined([a, tag("small", b)]) for a, b in zip(names, units, strict=True)), "th")
    body = tag("tbody", *map(row, rows[:_MOST_ROWS]), row(total, css="total") if total else "")
    whole = tag("table", tag("thead", head), body, css=shape, style=f"--inner: {len(columns) - 2}")
    left_out = f"The first {_MOST_ROWS} of {len(rows):,} rows." if len(rows) > _MOST_ROWS else ""
    return joined([tag("div", whole, css="table"), aside(left_out) if left_out else ""])


def _within_reason(cell: str) -> str:
    is_long = len(cell) > _LONGEST_CELL and not isinstance(cell, Html)
    return cell[:_LONGEST_CELL] + "…" if is_long else cell


def aside(*children: str) -> Html:
    return tag("p", *children, css="aside")


def document(title: str, *body: str, css: str = "") -> str:
    sheet = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n{tag("title", title)}\n<style>\n{sheet}</style>\n'
        f"</head>\n<body>\n{tag('main', *body, css=css)}\n</body>\n</html>\n"
    )
