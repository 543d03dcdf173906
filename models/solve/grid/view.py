"""The grid's cost as the search of the road sees it: as few cuts as it needs.

Each move is priced against every cut in view. So a group starts with its highest cut alone, and
gains another only when the search has gone where that one is clearly higher.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import gbd

from ...base.arrays import Floats
from ...formulation.formulation import Formulation

_MOST_IN_A_GROUP = 20
_NEGLIGIBLE_SPOTS = 0.01


class GridSlopes(NamedTuple):
    """The grid's cost for each unit of draw: one price for each feed, and the cuts' slopes.

    `slope` is [feeds, cuts], with the cuts in rounds that hold one of each group.
    """

    flat: Floats
    slope: Floats
    # Work space, with an entry for each group.
    top: Floats


class GridView:
    def __init__(
        self,
        model: Formulation,
        cuts: gbd.CutModel,
        energy: Floats,
        rating: Floats,
        flat: Floats | None,
    ) -> None:
        """`flat` is the price of energy that stands in for the cuts while a search is hot."""
        self._model, link = model, model.link
        cuts = cuts.take(np.flatnonzero(cuts.group >= 0))
        self._constant = cuts.constant + cuts.slope[:, link.sizes] @ rating
        self._slope = np.ascontiguousarray(cuts.slope[:, link.load])
        self._members = [np.flatnonzero(cuts.group == group) for group in range(cuts.group_count)]
        height = self._constant + self._slope @ energy
        self._in_view = [[members[np.argmax(height[members])]] for members in self._members]
        self._flat = self._slope[np.ravel(self._in_view)].sum(axis=0) if flat is None else flat
        self._arrange()

    def look(self, energy: Floats) -> tuple[float, bool]:
        """The cost by all the cuts, and whether any had to be brought into view."""
        height, total, has_grown = self._constant + self._slope @ energy, 0.0, False
        for members, seen in zip(self._members, self._in_view, strict=True):
            highest = members[np.argmax(height[members])]
            total += height[highest]
            if height[highest] > height[seen].max() + _NEGLIGIBLE_SPOTS * self._model.spot_cost:
                if len(seen) == _MOST_IN_A_GROUP:
                    seen.pop(0)
                seen.append(highest)
                has_grown = True
        if has_grown:
            self._arrange()
        return total, has_grown

    def height(self, energy: Floats) -> Floats:
        """Of each cut in view."""
        return self._base + energy @ self.prices.slope / self._model.loads.mwh_per_draw

    def _arrange(self) -> None:
        """Lay the cuts out in rounds. Groups of one cut are summed, as one more group."""
        bent = [seen for seen in self._in_view if len(seen) > 1]
        straight = [seen[0] for seen in self._in_view if len(seen) == 1]
        rounds = max(map(len, self._in_view))
        table = np.array([[seen[k % len(seen)] for seen in bent] for k in range(rounds)], np.int64)
        functions = np.column_stack([self._constant, self._slope])
        summed = np.tile(functions[straight].sum(axis=0), (rounds, 1, 1))
        laid = np.concatenate([functions[table], summed], axis=1).reshape(-1, functions.shape[1])
        self._base, per_draw = laid[:, 0], self._model.loads.mwh_per_draw
        slope = np.ascontiguousarray(laid[:, 1:].T) * per_draw
        self.prices = GridSlopes(self._flat * per_draw, slope, np.zeros(len(bent) + 1))
