"""Groups of hours that share their cuts.

A summed cut loses least where its hours' costs bend in the same place, that is, where they have
much the same sun, base load and traffic.
"""

from __future__ import annotations

import numpy as np

from .arrays import Indices
from .case import Case

GROUPS = 24


def similar_hours(case: Case) -> Indices:
    """Each hour's group, from halving the most varied group again and again."""
    feeder, traffic = case.feeder, case.scenarios.traffic
    arriving = (traffic + np.roll(traffic, 1, axis=1)).ravel()
    columns = (arriving, feeder.load_mw.sum(axis=1), feeder.pv_output.mean(axis=1))
    features = np.column_stack([column / (np.abs(column).max() or 1) for column in columns])
    features[:, 2] *= case.pv.max_plants > 0
    # Congestion, where the cost bends most, comes only with heavy traffic.
    features[:, 0] = 1.5 * features[:, 0] ** 2
    groups = [np.arange(len(features))]
    while len(groups) < GROUPS:
        spreads = np.array([features[hours].var(axis=0) * len(hours) for hours in groups])
        which, feature = np.unravel_index(np.argmax(spreads), spreads.shape)
        if spreads[which, feature] < 1e-12:
            break
        hours = groups.pop(int(which))
        is_high = features[hours, feature] > features[hours, feature].mean()
        groups += [hours[is_high], hours[~is_high]]
    label = np.zeros(len(features), np.int64)
    for number, hours in enumerate(groups):
        label[hours] = number
    return label
