"""The Conic Benchmark Format. A file states that x, and A x + b, lie in lists of cones."""

from array import array

import numpy as np
import scipy.sparse as sp

from .._problem import Cones, Problem
from .text import MAX_SIZE, FilePath, FormatError, numbered_lines, parse_finite

_LEAST_SIZE = {"F": 0, "L=": 0, "L+": 0, "L-": 0, "Q": 1, "QR": 2}
_UNSUPPORTED = {
    **dict.fromkeys(("PSDVAR", "OBJFCOORD", "FCOORD"), "semidefinite variables"),
    **dict.fromkeys(("PSDCON", "HCOORD", "DCOORD"), "semidefinite constraints"),
    **dict.fromkeys(("POWCONES", "POW*CONES", "POW", "POW*"), "power cones"),
    **dict.fromkeys(("EXP", "EXP*"), "exponential cones"),
    "SVECPSD": "semidefinite cones",
}

Domains = list[tuple[str, int]]


def read_cbf(path: FilePath, *, max_size: int = MAX_SIZE) -> Problem:
    parser = _Parser(path, max_size)
    try:
        parser.parse()
    except FormatError:
        raise
    except ValueError as error:
        raise FormatError(path, parser.line, str(error)) from None
    return parser.problem()


def _refuse_unsupported(word: str) -> None:
    name = word.rpartition(":")[2]  # A power cone is written @0:POW.
    if name in _UNSUPPORTED:
        raise ValueError(f"{word} declares {_UNSUPPORTED[name]}, which are not supported")


class _Parser:
    def __init__(self, path: FilePath, max_size: int) -> None:
        self.lines = (each for each in numbered_lines(path) if each[1].lstrip()[0] != "#")
        self.max_size = max_size
        self.line = 0
        self.keyword = ""
        self.maximize = False
        self.offset = 0.0
        self.sizes = {"variable": 0, "constraint": 0}
        self.domains: dict[str, Domains] = {"variable": [], "constraint": []}
        self.integer: list[int] = []
        self.coordinates: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def parse(self) -> None:
        seen: set[str] = set()
        for number, text in self.lines:
            self.line, self.keyword = number, text.strip()
            if not seen and self.keyword != "VER":
                raise ValueError(f"a CBF file starts with VER, not {self.keyword[:40]!r}")
            if self.keyword == "CHANGE":  # What follows are later problems of a sequence.
                break
            if self.keyword in seen:
                raise ValueError(f"{self.keyword} appears twice")
            seen.add(self.keyword)
            self._item()
        for needed in ("VER", "OBJSENSE"):
            if needed not in seen:
                raise ValueError(f"the file has no {needed}")

    def _item(self) -> None:
        match self.keyword:
            case "VER":
                if (version := self._words(1)[0]) not in ("1", "2", "3", "4"):
                    raise ValueError(f"CBF version {version} is not supported: 1 to 4 are")
            case "OBJSENSE":
                if (sense := self._words(1)[0]) not in ("MIN", "MAX"):
                    raise ValueError(f"the objective sense must be MIN or MAX, not {sense!r}")
                self.maximize = sense == "MAX"
            case "VAR":
                self._domains("variable")
            case "CON":
                self._domains("constraint")
            case "INT":
                count = self._count(self._words(1)[0], "integer variables")
                self.integer = [self._index(self._words(1)[0], "variable") for _ in range(count)]
            case "OBJBCOORD":
                self.offset = parse_finite(self._words(1)[0])
            case "OBJACOORD":
                self._coordinates("variable")
            case "ACOORD":
                self._coordinates("constraint", "variable")
            case "BCOORD":
                self._coordinates("constraint")
            case other:
                _refuse_unsupported(other)
                raise ValueError(f"expected a keyword such as VAR or ACOORD, not {other[:40]!r}")

    def _words(self, count: int) -> list[str]:
        self.line, text = next(self.lines, (self.line, ""))
        if not text:
            raise ValueError(f"the file ends inside {self.keyword}: it may be cut short")
        words = text.split()
        if len(words) != count:
            raise ValueError(f"{self.keyword} needs {count} fields here, not {text[:40]!r}")
        return words

    def _count(self, word: str, what: str) -> int:
        if not word.isdecimal():
            raise ValueError(f"the number of {what} must be a whole number, not {word[:40]!r}")
        if int(word) > self.max_size:
            raise ValueError(
                f"{self.keyword} declares {word} {what}, over the limit of {self.max_size}:"
                " raise max_size to read this file"
            )
        return int(word)

    def _index(self, word: str, what: str) -> int:
        if word.isdecimal() and (index := int(word)) < self.sizes[what]:
            return index
        raise ValueError(f"there is no {what} {word}: {self.sizes[what]} are declared before here")

    def _domains(self, what: str) -> None:
        size, cones = self._words(2)
        self.sizes[what], header = self._count(size, f"{what}s"), self.line
        for _ in range(self._count(cones, "cones")):
            name, length = self._words(2)
            _refuse_unsupported(name)
            if name not in _LEAST_SIZE:
                raise ValueError(f"the cone {name!r} is not supported: F, L+, L-, L=, Q and QR are")
            if self._count(length, f"{what}s") < _LEAST_SIZE[name]:
                raise ValueError(f"a {name} cone needs a size of {_LEAST_SIZE[name]} or more")
            self.domains[what].append((name, int(length)))
        covered = sum(length for _, length in self.domains[what])
        if covered != self.sizes[what]:
            self.line = header
            raise ValueError(
                f"{self.keyword} declares {size} {what}s, but its cones hold {covered}"
            )

    def _coordinates(self, *axes: str) -> None:
        indices, values = array("q"), array("d")
        for _ in range(self._count(self._words(1)[0], "entries")):
            words = self._words(len(axes) + 1)
            values.append(parse_finite(words.pop()))
            indices.extend(map(self._index, words, axes))
        places = np.array(indices, np.int64).reshape(-1, len(axes)).T
        self.coordinates[self.keyword] = np.array(values), places

    def _dense(self, keyword: str, size: int) -> np.ndarray:
        if keyword not in self.coordinates:
            return np.zeros(size)
        values, places = self.coordinates[keyword]
        return np.bincount(places[0], values, size)

    def problem(self) -> Problem:
        m, n = self.sizes["constraint"], self.sizes["variable"]
        values, places = self.coordinates.get("ACOORD", (np.zeros(0), np.zeros((2, 0), np.int64)))
        matrix = sp.csr_array((values, tuple(places)), shape=(m, n))
        terms = sp.vstack([matrix, sp.identity(n, format="csr")], format="csr")
        constants = np.concatenate([self._dense("BCOORD", m), np.zeros(n)])
        selection, cones = _standard_rows(self.domains["constraint"] + self.domains["variable"])
        return Problem(
            self._dense("OBJACOORD", n),
            -(selection @ terms),
            selection @ constants,
            cones,
            integer=sorted(set(self.integer)),
            offset=self.offset,
            maximize=self.maximize,
        )


def _standard_rows(domains: Domains) -> tuple[sp.csr_array, Cones]:
    """The matrix that takes the file's rows to rows in the order and the cones of `Cones`.

    2uv ≥ |w|² is the standard cone on ((u + v)/√2, (u − v)/√2, w).
    """
    names = np.array([name for name, _ in domains], "U2")
    sizes = np.array([size for _, size in domains], np.int64)
    kinds = np.repeat(names, sizes)
    groups = [np.flatnonzero(np.isin(kinds, each)) for each in (["L="], ["L+", "L-"], ["Q", "QR"])]
    diagonal = np.where(kinds == "L-", -1.0, 1.0)
    u = (np.cumsum(sizes) - sizes)[names == "QR"]
    diagonal[u], diagonal[u + 1] = 0.5**0.5, -(0.5**0.5)
    every = np.arange(len(kinds))
    values = np.concatenate([diagonal, np.full(2 * len(u), 0.5**0.5)])
    places = np.concatenate([every, u, u + 1]), np.concatenate([every, u + 1, u])
    mixing = sp.csr_array((values, places), shape=(len(kinds), len(kinds)))
    soc = sizes[np.isin(names, ["Q", "QR"])].tolist()
    return mixing[np.concatenate(groups)], Cones(len(groups[0]), len(groups[1]), soc)
