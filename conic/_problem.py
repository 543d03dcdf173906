"""A cone program and its cones."""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._checks import real_array, require_finite, require_valid, vector, whole_number
from ._quadratic import convex_cost


@dataclass(frozen=True, init=False)
class Cones:
    """`zero` equalities, then `nonneg` inequalities, then a second-order cone for each size in
    `soc`. The rows (t, u) of such a cone satisfy ‖u‖ ≤ t.
    """

    zero: int
    nonneg: int
    soc: tuple[int, ...]

    def __init__(self, zero: int = 0, nonneg: int = 0, soc: Iterable[int] = ()) -> None:
        if not np.iterable(soc):
            raise ValueError(f"soc must list the size of each cone, such as [3, 3], not {soc!r}")
        sizes = tuple(whole_number("each size in soc", size, 1) for size in soc)
        object.__setattr__(self, "zero", whole_number("zero", zero, 0))
        object.__setattr__(self, "nonneg", whole_number("nonneg", nonneg, 0))
        object.__setattr__(self, "soc", sizes)

    @functools.cached_property
    def _starts(self) -> list[int]:
        return list(itertools.accumulate(self.soc, initial=self.zero + self.nonneg))

    @property
    def size(self) -> int:
        """The number of rows."""
        return self._starts[-1]

    @property
    def nonneg_rows(self) -> slice:
        return slice(self.zero, self.zero + self.nonneg)

    def soc_rows(self, index: int) -> slice:
        """The rows of one second-order cone."""
        if not -len(self.soc) <= index < len(self.soc):
            raise IndexError(f"there is no second-order cone {index}: there are {len(self.soc)}")
        index %= len(self.soc)
        return slice(self._starts[index], self._starts[index + 1])


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Minimise (or maximise) ½ xᵀP x + cᵀx + offset with b − A x in the cones.

    The data are copied. `A` becomes a CSC matrix with sorted indices, its duplicates summed and
    its stored zeros kept. `integer` is a boolean mask or a list of indices, and is kept as a mask.
    `P` is symmetric, with both triangles, and positive semidefinite (negative, to maximise). It
    becomes a CSC matrix too, or None if it is all zeros.
    """

    c: np.ndarray
    A: sp.csc_array
    b: np.ndarray
    cones: Cones
    integer: np.ndarray
    offset: float
    maximize: bool
    P: sp.csc_array | None = None

    def __init__(
        self,
        c: ArrayLike,
        A: Any,
        b: ArrayLike,
        cones: Cones,
        *,
        integer: ArrayLike | None = None,
        offset: float = 0.0,
        maximize: bool = False,
        P: Any = None,
    ) -> None:
        if not isinstance(cones, Cones):
            raise TypeError(f"cones must be a conic.Cones, not {type(cones).__name__}")
        matrix = _canonical_matrix("A", A, real_array("c", c).size)
        m, n = matrix.shape
        c = vector("c", c, n, f"A has {n} columns").copy()
        b = vector("b", b, m, f"A has {m} rows").copy()
        if cones.size != m:
            raise ValueError(f"cones cover {cones.size} rows, but A has {m} rows")
        require_finite("c", c)
        require_finite("b", b, cones.nonneg_rows)
        if not math.isfinite(offset):
            raise ValueError(f"offset is {offset}: it must be finite")
        mask = _integer_mask(integer, n)
        if P is not None:
            P = convex_cost(_canonical_matrix("P", P, n), n, maximize)
        for array in (c, b, mask):
            array.flags.writeable = False
        self.__dict__.update(c=c, A=matrix, b=b, cones=cones, integer=mask)
        self.__dict__.update(offset=float(offset), maximize=bool(maximize), P=P)

    def __repr__(self) -> str:
        cones = self.cones
        return (
            f"<Problem: {'maximise' if self.maximize else 'minimise'}"
            f"{'' if self.P is None else ' a quadratic'} over {len(self.c)} variables"
            f" ({np.count_nonzero(self.integer)} integer); {cones.zero} equalities,"
            f" {cones.nonneg} inequalities, {len(cones.soc)} second-order cones>"
        )


def _canonical_matrix(name: str, A: Any, n: int) -> sp.csc_array:
    if not sp.issparse(A):
        A = real_array(name, A)
        if A.shape == (0,):
            A = A.reshape(0, n)
    if A.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {A.shape}")
    if A.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be an array of real numbers, not of {A.dtype}")
    if A.dtype != np.float64:
        A = A.astype(np.float64)  # Before duplicates are summed: small integers would overflow.
    if sp.issparse(A):
        A = A.copy()
        require_valid(name, A)
    matrix = A if isinstance(A, sp.csc_array) else sp.csc_array(A)
    matrix.sum_duplicates()
    finite = np.isfinite(matrix.data)
    if not finite.all():
        entry = np.argmin(finite)
        row, column = matrix.indices[entry], np.searchsorted(matrix.indptr, entry, "right") - 1
        raise ValueError(f"{name}[{row}, {column}] is {matrix.data[entry]}: {name} must be finite")
    return matrix


def _integer_mask(integer: ArrayLike | None, n: int) -> np.ndarray:
    mask = np.zeros(n, bool)
    if integer is None:
        return mask
    given = np.asarray(integer)
    if given.dtype == bool:
        return vector("integer", given, n, f"A has {n} columns") != 0
    if given.size == 0:
        return mask
    if given.dtype.kind not in "iu" or given.ndim != 1:
        raise ValueError("integer must be a boolean mask or a list of indices of variables")
    outside = given[(given < 0) | (given >= n)]
    if len(outside):
        raise ValueError(f"integer names variable {outside[0]}, but A has {n} columns")
    mask[given] = True
    if np.count_nonzero(mask) < len(given):
        raise ValueError("integer repeats an index: if it is a mask, give it as booleans")
    return mask
