"""Markdown tables, printed a row at a time so that a long run shows its progress."""

from collections.abc import Iterable


def print_header(*titles: str) -> None:
    print_row(titles)
    print("|---" + "|--:" * (len(titles) - 1) + "|")


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    print_header(*header)
    for row in rows:
        print_row(row)
    print()
