"""What the guide leaves in a node, for the nodes below it to start from."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count
from math import inf
from typing import NamedTuple
from weakref import WeakValueDictionary

import gbd

from ...base.arrays import Floats
from ...formulation.formulation import Formulation
from ..grid.support import Support
from .metered import Meters
from .prices import Answer, Multipliers
from .tuning import (
    ASCENTS_A_TABLE,
    FIRST_REACH,
    LEAST_REACH,
    MOST_BYTES,
    SURCHARGE_FASTER,
    SURCHARGE_SLOWER,
)


class BudgetPrice(NamedTuple):
    """A surcharge in $ a year for each $ invested; how far it may move; its last move."""

    price: float = 0.0
    reach: float = FIRST_REACH
    move: float = 0.0

    def after(self, move: float) -> BudgetPrice:
        reach = self.reach
        if abs(move) > 0.9 * reach:
            reach *= SURCHARGE_SLOWER if move * self.move < 0 else SURCHARGE_FASTER
        price = max(self.price + move, 0.0)
        return BudgetPrice(price, max(reach, LEAST_REACH * price), move)


class DualState(NamedTuple):
    """Where an ascent stands."""

    prices: Multipliers
    support: Support
    mean: Answer
    # For each row: the share of its flow that takes another way, or is left out.
    idle: Floats
    # Of the assets on the grid.
    rating: Floats
    target_gain: float
    meters: Meters | None = None
    budget: BudgetPrice = BudgetPrice()
    # Whether the meters' cells were made for another surcharge.
    has_stale_cells: bool = False
    # Roughly the bound, and the cost, at these prices, of all that the mean answer gets wrong.
    level: float = -inf
    slack: float = 0.0
    # What a spot earns beyond its cost, where limits keep stations from growing or multiplying.
    rent: float = 0.0
    # [sites, width]: what each site's last customer pays for a unit of load, the grid aside.
    tolls: Floats | None = None
    # [sites]: the least that each station loses if it is open.
    value: Floats | None = None
    depth: int = 0
    # The ascents made so far at this depth.
    ascents: int = 0
    # The last few cuts, which still hold below.
    rows: tuple[Floats, ...] = ()


@dataclass(eq=False)
class WarmStart:
    progress: DualState


def state_in(node: gbd.Node) -> DualState | None:
    return node.memo.progress if isinstance(node.memo, WarmStart) else None


def energy_prices(model: Formulation, node: gbd.Node) -> Floats | None:
    state = state_in(node)
    return None if state is None else state.prices.slope[model.link.load]


class WarmStarts:
    """Hands out memos. When a large tree holds too many, the oldest fall back to the root's."""

    def __init__(self) -> None:
        self._alive: WeakValueDictionary[int, WarmStart] = WeakValueDictionary()
        self._number = count()
        self._root: DualState | None = None

    def keep(self, progress: DualState) -> WarmStart:
        memo = self._alive[next(self._number)] = WarmStart(progress)
        if progress.depth == 0:
            self._root = progress
        size = sum(
            array.nbytes
            for array in (*progress.prices, *progress.mean, progress.idle, *progress.rows)
        )
        size += progress.meters.cells.price.nbytes // ASCENTS_A_TABLE if progress.meters else 0
        if self._root is not None and size * len(self._alive) > MOST_BYTES:
            self._alive.pop(next(iter(self._alive))).progress = self._root
        return memo
