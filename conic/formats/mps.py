"""MPS files, fixed and free."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._problem import Cones, Problem
from .text import MAX_SIZE, FilePath, FormatError, numbered_lines, parse_finite, parse_number

# A bound, right-hand side or range this large stands for infinity.
INFINITE = 1e20

_UNSUPPORTED = {
    "QUADOBJ": "a quadratic objective",
    "QMATRIX": "a quadratic objective",
    "QSECTION": "quadratic terms",
    "QCMATRIX": "a quadratic constraint",
    "CSECTION": "a cone (use CBF for cones)",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise-linear objective",
}
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 37), (39, 47), (49, 62))


@dataclass(frozen=True, eq=False)
class MpsModel:
    """An MPS file as written. Rows and columns are in file order; N rows are not among the rows."""

    name: str
    row_names: list[str]
    column_names: list[str]
    senses: np.ndarray  # "E", "L" or "G"
    matrix: sp.csc_array  # stored zeros kept
    rhs: np.ndarray
    ranges: np.ndarray  # NaN where there is none
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    objective: np.ndarray
    offset: float
    maximize: bool
    objective_name: str
    free_rows: dict[str, int]  # each N row, the objective too, and how many rows precede it
    rhs_name: str
    ranges_name: str

    def row_bounds(self, rhs: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest value of each row, for the file's right-hand side or others."""
        rhs = self.rhs if rhs is None else rhs
        equal, ranged = self.senses == "E", ~np.isnan(self.ranges)
        width = np.where(ranged, np.abs(self.ranges), np.where(equal, 0.0, np.inf))
        downwards = (self.senses == "L") | (equal & (self.ranges < 0))
        with np.errstate(invalid="ignore"):
            below = np.where(np.isinf(width), -np.inf, rhs - width)
            above = np.where(np.isinf(width), np.inf, rhs + width)
        return np.where(downwards, below, rhs), np.where(downwards, rhs, above)

    def to_problem(self) -> Problem:
        """Equalities; then rows' upper and lower limits; then variables' lower and upper bounds."""
        low, high = self.row_bounds()
        rows, identity = self.matrix.tocsr(), sp.identity(len(self.lower), format="csr")
        equal = low == high
        parts = [
            (rows, high, equal),
            (rows, high, ~equal & (high < np.inf)),
            (-rows, -low, ~equal & (low > -np.inf)),
            (-identity, -self.lower, self.lower > -np.inf),
            (identity, self.upper, self.upper < np.inf),
        ]
        A = sp.vstack([matrix[np.flatnonzero(kept)] for matrix, _, kept in parts], format="csr")
        b = np.concatenate([limit[kept] for _, limit, kept in parts]) + 0.0
        zero = int(equal.sum())
        return Problem(
            self.objective,
            A,
            b,
            Cones(zero=zero, nonneg=len(b) - zero),
            integer=self.integer,
            offset=self.offset,
            maximize=self.maximize,
        )


def parse_mps(path: FilePath, *, max_size: int = MAX_SIZE) -> MpsModel:
    """Read a file as free MPS or, failing that, as fixed, where names may hold spaces."""
    try:
        return _Parser(path, max_size, fixed=False).parse()
    except FormatError as as_free:
        try:
            return _Parser(path, max_size, fixed=True).parse()
        except FormatError as as_fixed:
            raise (as_fixed if as_fixed.line > as_free.line else as_free) from None


def _limit(word: str) -> float:
    value = parse_number(word)
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


class _Parser:
    def __init__(self, path: FilePath, max_size: int, fixed: bool) -> None:
        self.path, self.max_size, self.fixed = path, max_size, fixed
        self.name = self.objective_name = self.column_name = ""
        self.maximize = self.within_markers = False
        self.offset = 0.0
        self.rows: dict[str, int] = {}
        self.free_rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.senses: list[str] = []
        self.entries: tuple[list[float], list[int], list[int]] = ([], [], [])
        self.costs: list[float] = []
        self.integer: list[bool] = []
        self.rhs: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.set_names: dict[str, str] = {}
        self.sections: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._name,
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "COLUMNS": self._column,
            "RHS": self._rhs,
            "RANGES": self._range,
            "BOUNDS": self._bound,
        }

    def parse(self) -> MpsModel:
        section, number = "", 0
        for number, line in numbered_lines(self.path):
            words = line.split()
            if words[0][0] in "*$" and (line[0] in "*$" or words[0] == "*"):
                continue
            try:
                if self._is_header(line, words, section):
                    section = words[0].upper()
                    if section == "ENDATA":
                        self._refuse_sequel(number)
                        return self._model()
                    self._open(section, words[1:])
                elif section:
                    self.sections[section](self._fields(line, words, section))
                else:
                    raise ValueError(f"expected a section such as NAME or ROWS, not {words[0]!r}")
            except FormatError:
                raise
            except ValueError as error:
                raise FormatError(self.path, number, str(error)) from None
        raise FormatError(self.path, number, "the file ends before ENDATA: it may be cut short")

    def _refuse_sequel(self, end: int) -> None:
        """Some files keep their quadratic terms in a second part, after the first ENDATA."""
        for number, line in numbered_lines(self.path):
            if number > end and (word := line.split(maxsplit=1)[0].upper()) in _UNSUPPORTED:
                raise FormatError(self.path, number, _refusal(word))

    def _is_header(self, line: str, words: list[str], section: str) -> bool:
        """Headers start in column 1. In free files data may too, and may be named like one."""
        if line[0].isspace():
            return False
        word = words[0].upper()
        if word in self.sections or word in _UNSUPPORTED or word == "ENDATA":
            names_row = len(words) > 2 and (words[1] in self.rows or words[1] in self.free_rows)
            return not names_row and not (word == section and len(words) > 2)
        return len(words) == 1 and section not in ("OBJSENSE", "OBJSENS", "OBJNAME")

    def _open(self, section: str, rest: list[str]) -> None:
        if section in _UNSUPPORTED:
            raise ValueError(_refusal(section))
        if section not in self.sections:
            raise ValueError(f"{section[:40]!r} is not a section of an MPS file")
        if rest and section in ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME"):
            self.sections[section](rest)

    def _fields(self, line: str, words: list[str], section: str) -> list[str]:
        if self.fixed and not section.startswith(("NAME", "OBJ")) and "'MARKER'" not in words:
            if line[3:4].strip() or line[12:14].strip() or line[22:24].strip():
                raise ValueError("this line does not keep to the columns of fixed MPS")
            words = [line[start:end].strip() for start, end in FIXED_FIELDS]
            if section == "COLUMNS":
                words[1] = words[1] or self.column_name
            words = [word for word in words if word]
        for k in range(2, len(words)):
            if words[k][0] == "$" and words[k] not in self.rows and words[k] not in self.columns:
                return words[:k]
        return words

    def _name(self, words: list[str]) -> None:
        if self.name:
            raise ValueError(f"expected a section such as ROWS, not {words[0]!r}")
        self.name = " ".join(words)

    def _sense(self, words: list[str]) -> None:
        sense = " ".join(words).upper()
        if sense not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
            raise ValueError(f"the objective sense must be MIN or MAX, not {sense!r}")
        self.maximize = sense.startswith("MAX")

    def _objective_name(self, words: list[str]) -> None:
        if self.columns:
            raise ValueError("OBJNAME must come before COLUMNS")
        self.objective_name = " ".join(words)

    def _row(self, words: list[str]) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "E", "L", "G"):
            raise ValueError("a row needs a type (N, E, L or G) and a name")
        sense, name = words[0].upper(), words[1]
        if name in self.rows or name in self.free_rows:
            raise ValueError(f"row {name!r} is declared twice")
        if sense == "N":
            self.free_rows[name] = len(self.rows)
            self.objective_name = self.objective_name or name
        else:
            self.rows[name] = len(self.rows)
            self.senses.append(sense)
        self._check_size(len(self.rows) + len(self.free_rows), "rows")

    def _check_size(self, count: int, what: str) -> None:
        if count > self.max_size:
            raise ValueError(f"more than {self.max_size} {what}: raise max_size to read this file")

    def _pairs(self, words: list[str]) -> Iterator[tuple[str, str]]:
        if len(words) not in (2, 4):
            raise ValueError("expected a name, then one or two pairs of a row and a value")
        for row, value in zip(words[::2], words[1::2], strict=True):
            if row not in self.rows and row not in self.free_rows:
                raise ValueError(f"row {row!r} is not declared in ROWS")
            yield row, value

    def _column(self, words: list[str]) -> None:
        if "'MARKER'" in words:
            if words[-1] not in ("'INTORG'", "'INTEND'"):
                raise ValueError(f"the marker {words[-1]} is not supported: only integers are")
            self.within_markers = words[-1] == "'INTORG'"
            return
        self.column_name = words[0] if words else ""
        column = self.columns.setdefault(self.column_name, len(self.columns))
        if column == len(self.costs):
            self.costs.append(0.0)
            self.integer.append(self.within_markers)
            self._check_size(len(self.costs), "columns")
        values, rows, columns = self.entries
        for row, word in self._pairs(words[1:]):
            value = parse_finite(word)
            if row in self.rows:
                values.append(value)
                rows.append(self.rows[row])
                columns.append(column)
            elif row == self.objective_name:
                self.costs[column] += value
        self._check_size(len(values), "entries")

    def _in_first_set(self, section: str, name: str) -> bool:
        """A file may hold several right-hand sides, ranges or bounds; the first is the model's."""
        return not name or self.set_names.setdefault(section, name) == name

    def _set_pairs(self, section: str, words: list[str]) -> list[tuple[str, str]]:
        named = len(words) % 2
        pairs = list(self._pairs(words[named:]))
        return pairs if self._in_first_set(section, words[0] if named else "") else []

    def _rhs(self, words: list[str]) -> None:
        for row, word in self._set_pairs("RHS", words):
            if row in self.rows:
                value = self.rhs[self.rows[row]] = _limit(word)
                open_side = "L" if value > 0 else "G"
                if math.isinf(value) and self.senses[self.rows[row]] != open_side:
                    raise ValueError(f"no point can meet the right-hand side {word} of {row!r}")
            elif row == self.objective_name:
                self.offset = -parse_finite(word)

    def _range(self, words: list[str]) -> None:
        for row, word in self._set_pairs("RANGES", words):
            if row in self.rows:
                value = self.ranges[self.rows[row]] = _limit(word)
                if math.isinf(self.rhs.get(self.rows[row], 0.0)) and math.isfinite(value):
                    raise ValueError(f"row {row!r} has a range but no finite right-hand side")

    def _bound(self, words: list[str]) -> None:
        kind, rest = words[0].upper() if words else "", words[1:]
        if kind in ("SC", "SI"):
            raise ValueError(f"{kind} declares a semi-continuous variable, which is not supported")
        if kind in ("FR", "MI", "PL", "BV"):
            if len(rest) == 1 or (len(rest) == 2 and rest[1] in self.columns):
                rest = [*rest, "0"]
        elif kind not in ("LO", "UP", "FX", "LI", "UI"):
            raise ValueError(f"{kind!r} is not a type of bound")
        if len(rest) not in (2, 3):
            raise ValueError("a bound needs a type, a set name, a column and a value")
        if rest[-2] not in self.columns:
            raise ValueError(f"column {rest[-2]!r} is not declared in COLUMNS")
        if self._in_first_set("BOUNDS", rest[0] if len(rest) == 3 else ""):
            self._set_bound(kind, self.columns[rest[-2]], _limit(rest[-1]))

    def _set_bound(self, kind: str, column: int, value: float) -> None:
        lower = {"LO": value, "LI": value, "FX": value, "BV": 0.0, "MI": -np.inf, "FR": -np.inf}
        upper = {"UP": value, "UI": value, "FX": value, "BV": 1.0, "PL": np.inf, "FR": np.inf}
        if lower.get(kind) == np.inf or upper.get(kind) == -np.inf:
            raise ValueError(f"no point can meet the bound {kind} {value}")
        if kind in lower:
            self.lower[column] = lower[kind]
        if kind in upper:
            self.upper[column] = upper[kind]
        if kind in ("LI", "UI", "BV"):
            self.integer[column] = True

    def _model(self) -> MpsModel:
        if self.objective_name and self.objective_name not in self.free_rows:
            raise ValueError(f"OBJNAME names {self.objective_name!r}, which is not an N row")
        m, n = len(self.rows), len(self.columns)
        values, rows, columns = self.entries
        places = np.array(rows, np.int64), np.array(columns, np.int64)
        integer = np.array(self.integer, bool)
        # Two old rules: an integer with no bounds at all is binary, and an upper bound under 0
        # lifts the default lower bound.
        default_upper = np.where(integer, 1.0, np.inf)
        default_upper[list(self.lower)] = np.inf
        upper = _filled(default_upper, self.upper)
        return MpsModel(
            name=self.name,
            row_names=list(self.rows),
            column_names=list(self.columns),
            senses=np.array(self.senses, "U1"),
            matrix=sp.csc_array((np.array(values, float), places), shape=(m, n)),
            rhs=_filled(np.zeros(m), self.rhs),
            ranges=_filled(np.full(m, np.nan), self.ranges),
            lower=_filled(np.where(upper < 0, -np.inf, 0.0), self.lower),
            upper=upper,
            integer=integer,
            objective=np.array(self.costs, float),
            offset=self.offset + 0.0,
            maximize=self.maximize,
            objective_name=self.objective_name,
            free_rows=self.free_rows,
            rhs_name=self.set_names.get("RHS", ""),
            ranges_name=self.set_names.get("RANGES", ""),
        )


def _refusal(section: str) -> str:
    return f"{section} declares {_UNSUPPORTED[section]}, which is not supported"


def _filled(defaults: np.ndarray, given: dict[int, float]) -> np.ndarray:
    defaults[list(given)] = list(given.values())
    return defaults
