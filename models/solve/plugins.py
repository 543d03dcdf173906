"""What the planner knows beyond the standard form, as plug-ins for `gbd`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

import gbd
from conic import usable_cores

from ..base.arrays import Indices
from ..formulation.formulation import Formulation
from .bound.guide import RoadGuide
from .bound.state import DualState
from .grid.hours import FeederHours
from .search.heuristic import Earlier, PlanSearch
from .site.sizer import MeterSizer

_DOMINANT_SHARE = 0.1
"""Of the vehicles. Whether such a flow is served matters more than any station's spots, on which
the tree would otherwise branch in vain."""


@dataclass
class Experience:
    """What a run leaves for the next, on a case that differs only in its limits."""

    sizer: MeterSizer | None = None
    prices: DualState | None = None
    plan: Earlier | None = None
    # If the prices proved that there is no plan: the sites that they found too small.
    crowded: Indices | None = None


@contextmanager
def plugins_for(
    model: Formulation,
    seed: int = 0,
    threads: int | None = None,
    shortcut: bool = True,
    gap: float = 0.005,
    experience: Experience | None = None,
) -> Iterator[gbd.Plugins]:
    """The plug-ins for one run. The search's thread ends with the block."""
    known = experience or Experience()
    priorities = np.zeros(model.size)
    priorities[model.stations.open.index] = priorities[model.grid_built] = 2
    priorities[model.stations.spots.index] = 1
    per_day = model.case.flows.per_day
    is_dominant = per_day[model.stops.losable] >= _DOMINANT_SHARE * per_day.sum()
    priorities[model.stops.branchable_lost.index[is_dominant]] = 2
    sizer = MeterSizer(model, gap, known.sizer)
    guide = RoadGuide(model, sizer, known.prices, threads or usable_cores())
    with closing(PlanSearch(model, guide, seed, threads, known.plan)) as search:
        yield gbd.Plugins(
            guide=guide,
            heuristic=search,
            priorities=priorities,
            hidden=model.stops.digest(),
            shortcut=FeederHours(model, threads) if shortcut and model.case.has_grid else None,
        )
    known.sizer, known.prices = sizer, guide.root or known.prices
    known.crowded = guide.ascent.crowded
