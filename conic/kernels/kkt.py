"""The KKT matrix K = [0, Aᵀ; A, −W²], with each cone's rows in its own frame.

A cone enters the factor in one of two ways. A *turned* cone's rows of A are turned, which fills
them in and leaves W² diagonal. An *expanded* cone keeps its sparse rows, and W² is η² I plus one
rank-one term minus another, each carried by an extra row. The factor is that of K with ±δ added
on the diagonal; `multiply` uses K itself.
"""

from .cones import ROOT_HALF, turn, turn_cones, turn_cones_back
from .lanes import larger, sqrt
from .ldl import substitute
from .records import Longs, Vector
from .routines import routine
from .workspace import Workspace


@routine
def assemble(w: Workspace) -> None:
    factor, slot = w.factor, w.entry_slot
    for p in range(w.factor_size):
        factor[p] = 0.0
    for j in range(w.n):
        factor[w.diagonal_slot[j]] = w.regularization * w.knob[0]
    delta = w.regularization * w.knob[1]
    for i in range(w.equalities):
        factor[w.diagonal_slot[w.n + i]] = -w.regularization * w.knob[14]
    for i in range(w.equalities, w.m):
        factor[w.diagonal_slot[w.n + i]] = -delta - w.weight[i] * w.weight[i]
    plain = w.row_start[w.cone_start[w.expanded]]
    for p in range(plain):
        factor[slot[p]] = w.a[p]
    slot += plain
    for k in range(w.expanded, w.cones):
        at = w.cone_start[k]
        size = w.cone_start[k + 1] - at
        p = w.block_start[k]
        while p < w.block_start[k + 1]:
            turn(w.axis + at, size, w.blocks + p, w.scratch)
            for i in range(size):
                factor[slot[p + i]] = w.scratch[i]
            p += size
    for k in range(w.expanded):
        _assemble_expanded(w, k, slot + w.block_start[w.cones])


@routine
def _assemble_expanded(w: Workspace, k: int, slot: Longs) -> None:
    at, factor = w.cone_start[k], w.factor
    eta_squared = w.weight[at] * w.weight[at + 1]
    plus = sqrt(larger(0.0, w.weight[at] * w.weight[at] - eta_squared)) * ROOT_HALF
    minus = sqrt(larger(0.0, eta_squared - w.weight[at + 1] * w.weight[at + 1])) * ROOT_HALF
    for i in range(at, w.cone_start[k + 1]):
        factor[w.diagonal_slot[w.n + i]] = -w.regularization * w.knob[1] - eta_squared
        factor[slot[2 * (i - w.linear)]] = plus if i == at else plus * w.axis[i]
        factor[slot[2 * (i - w.linear) + 1]] = minus if i == at else -minus * w.axis[i]
    factor[w.diagonal_slot[w.n + w.m + 2 * k]] = 1.0
    # This row's pivot is a difference of numbers near 1; the margin keeps its sign.
    factor[w.diagonal_slot[w.n + w.m + 2 * k + 1]] = -1.0 - 1e-12


@routine
def solve(w: Workspace, stacked: Vector) -> None:
    """Apply the inverse of the regularised K in place."""
    w.solves += 1
    for i in range(w.n + w.m, w.size):
        stacked[i] = 0.0
    turn_cones_back(w, w.expanded, stacked + w.n)
    substitute(w, stacked)
    turn_cones(w, w.expanded, stacked + w.n)


@routine
def add_products(w: Workspace, x: Vector, z: Vector, stacked: Vector) -> None:
    """Add (Aᵀz, A x) to a stacked vector."""
    for i in range(w.m):
        total, dual = stacked[w.n + i], z[i]
        for p in range(w.row_start[i], w.row_start[i + 1]):
            j, entry = w.entry_column[p], w.a[p]
            total += entry * x[j]
            stacked[j] += entry * dual
        stacked[w.n + i] = total


@routine
def multiply(w: Workspace, stacked: Vector, product: Vector) -> None:
    """product = K stacked."""
    z = stacked + w.n
    for i in range(w.n + w.m):
        product[i] = 0.0
    for i in range(w.m):
        w.scratch[i] = z[i]
    turn_cones_back(w, w.cones, w.scratch)
    add_products(w, stacked, w.scratch, product)
    turn_cones(w, w.cones, product + w.n)
    for i in range(w.m):
        product[w.n + i] -= w.weight[i] * w.weight[i] * z[i]
