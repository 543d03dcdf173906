"""Lines and numbers of a problem file, and errors that name their place."""

import gzip
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

MAX_SIZE = 20_000_000
_LONGEST_LINE = 1 << 16


class FormatError(ValueError):
    """A file that is damaged, or that holds something the solver cannot solve."""

    def __init__(self, path: FilePath, line: int, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return f"{os.fspath(self.path)}, line {self.line}: {self.cause}"


def numbered_lines(path: FilePath) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers. Gzip is recognised by its content."""
    with Path(path).open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
    number = 0
    # Stray bytes in comments must not stop the reading, nor make two names equal.
    with (gzip.open if zipped else open)(
        path, "rt", encoding="utf-8-sig", errors="backslashreplace"
    ) as file:
        try:
            while line := file.readline(_LONGEST_LINE):
                number += 1
                if len(line) == _LONGEST_LINE:
                    raise FormatError(path, number, "this line is too long for a problem file")
                if line := line.rstrip():
                    yield number, line
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FormatError(path, number + 1, f"the gzip data is damaged ({error})") from None


def parse_number(word: str) -> float:
    """A number, perhaps infinite, perhaps with Fortran's D for E. Raises ValueError otherwise."""
    try:
        value = float(word)
    except ValueError:
        try:
            value = float(word.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
    if math.isnan(value) or "_" in word:
        raise ValueError(f"{word!r} is not a number")
    return value


def parse_finite(word: str) -> float:
    value = parse_number(word)
    if math.isinf(value):
        raise ValueError(f"{word!r} is not a finite number")
    return value
