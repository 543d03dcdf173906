"""The Lagrangian's prices, the limits under which stations answer them, and that answer."""

from __future__ import annotations

from typing import NamedTuple

from ...base.arrays import Flags, Floats, Indices
from ..site.model import SiteModel
from .ways import Ways


class Rationing(NamedTuple):
    """A change in the budget's price, from `least` to `most`, and the investments that pay it."""

    opening: Floats
    per_spot: Floats
    budget: float
    least: float
    most: float
    # How far it moves in one unit of step, for each $ overspent.
    scale: float


class SharedNeed(NamedTuple):
    """[sites]. Several pools part once their need beyond `threshold` has a price in this range."""

    threshold: Floats
    least: Floats
    most: Floats


class Rules(NamedTuple):
    """A node's bounds on the road."""

    sites: SiteModel
    need: SharedNeed
    may_open: Flags
    must_open: Flags
    # So many sites may open beside those that must.
    most_added: int
    ways: Ways
    rationing: Rationing
    # Site i has the ruled items from ruled_start[i]. A barred one has a bonus of BARRED. A forced
    # one has a reward that the station pays back in any case, which changes the cost of no plan.
    ruled_start: Indices
    ruled: Indices
    bonus: Floats
    # The tails at which no stop may be made.
    dead: Indices


class Multipliers(NamedTuple):
    # Of the rows.
    path: Floats
    # [sites, streams]: the mix of hours in which each pool's load is measured.
    share: Floats
    # [sites, options, columns]: the mixes of each metered site's cuts, and 0 on the feeder. In an
    # option, pool p has more than split[site, p] spots if bit p is set, and else no more.
    mix: Floats
    split: Floats
    # [sites]: of the need beyond its threshold.
    need: Floats
    # [1]: the change in the budget's price.
    change: Floats
    # On the grid's cuts; and the slope that they add up to, in the energy and then the sizes.
    weight: Floats
    slope: Floats


class Answer(NamedTuple):
    """What the stations do at some prices, or a running mean of that."""

    shortfall: Floats
    energy: Floats
    open: Floats
    # [sites, options, columns]: what each mix multiplies. And [sites, pools].
    use: Floats
    spots_squared: Floats
    # Of the branchable choices.
    stop: Floats
