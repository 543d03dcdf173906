"""The stops that a flow may make, by enumeration."""

import itertools

import numpy as np


def paths_on(flows, way, usable=None):
    """Every list of choices with which a flow gets through on this way, by the usable sites."""
    own, turns = slice(*flows.subpath_start[way : way + 2]), 0
    spans = list(zip(flows.subpath_first[own], flows.subpath_last[own], strict=True))
    choices = np.arange(*flows.start[way : way + 2])
    choices = choices if usable is None else choices[usable[flows.site[choices]]]
    if flows.legs is not None:
        turns = flows.legs.turns[way]
    choice_at = {(flows.site[j], flows.legs.turn[j] if turns else 0): j for j in choices}
    sites = list(dict.fromkeys(flows.site[choices]))
    for count in range(1, len(sites) + 1):
        for some in itertools.combinations(sites, count):
            stops = np.array([choice_at.get((s, k % (turns or 1)), -1) for k, s in enumerate(some)])
            if (
                stops.min() >= 0
                and all(np.any((first <= stops) & (stops <= last)) for first, last in spans)
                and not (turns and np.diff(flows.legs.given_km[stops], prepend=0).min() <= 1e-7)
            ):
                yield stops


def choices_of(flows, flow, usable=None):
    """The same on all its ways, and no stops if it may be left out."""
    yield from [np.zeros(0, int)] * bool(np.isfinite(flows.lost_cost[flow]))
    for way in range(*flows.way_start[flow : flow + 2]):
        yield from paths_on(flows, way, usable)


def random_stops(model, random):
    """Without end: the stops of all flows, each among those with the fewest or one more."""
    flows, options = model.case.flows, []
    for flow in range(len(flows)):
        own = list(choices_of(flows, flow, model.stations.may_open))
        fewest = min((len(stops) for stops in own if len(stops)), default=0)
        options.append([stops for stops in own if len(stops) <= fewest + 1])
    while True:
        stop = np.zeros(len(flows.site), bool)
        for own in options:
            stop[own[random.integers(len(own))]] = True
        yield stop
