"""A node's bounds on X in the planner's own terms, and the narrower nodes that the search tries."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import gbd

from ..base.arrays import Flags, Floats
from ..formulation.formulation import Formulation


class Choice(NamedTuple):
    """Of some things that are either done or not."""

    must: Flags
    may: Flags

    @property
    def is_free(self) -> Flags:
        return self.may & ~self.must


class Limits(NamedTuple):
    open: Choice
    # [sites, pools]: the spots of an open site.
    least: Floats
    most: Floats
    # Of the branchable stops, the losable flows, and the assets on the grid.
    stop: Choice
    lose: Choice
    build: Choice


def limits_of(model: Formulation, node: gbd.Node) -> Limits:
    stations, stops = model.stations, model.stops
    variables = stations.open, stops.branchable_stop, stops.branchable_lost
    is_open, stop, lose, build = (
        Choice(node.lower[index] > 0, node.upper[index] > 0)
        for index in (*(each.index for each in variables), model.grid_built)
    )
    lower, upper = node.lower[stations.spot_index], node.upper[stations.spot_index]
    least = np.maximum(stations.least, lower)
    most = np.minimum(np.minimum(stations.most, upper), stations.room_beside(least))
    is_open = Choice(is_open.must | lower.any(axis=1), is_open.may & (least <= most).all(axis=1))
    return Limits(is_open, least, most, stop, lose, build)


def with_stations(model: Formulation, node: gbd.Node, choice: Choice) -> gbd.Node:
    return _below(node, model.stations.open.index, choice)


def with_grid_assets(model: Formulation, node: gbd.Node, built: Flags) -> gbd.Node:
    return _below(node, model.grid_built, Choice(built, built))


def _below(node: gbd.Node, variables: np.ndarray, choice: Choice) -> gbd.Node:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[variables], upper[variables] = choice
    return replace(node, lower=lower, upper=upper, depth=node.depth + 1)
