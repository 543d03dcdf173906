"""Every bound that the plug-ins hand over holds for every feasible choice."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import gbd
from models.formulation.formulation import Formulation
from models.solve.bound.guide import RoadGuide
from models.solve.site.sizer import MeterSizer
from tests.models_tests.tiny import tiny_case

seeds = st.integers(0, 10**6)


def feasible_points(model, random, count):
    """Plans with random stops, and some stations open for nothing."""
    flows, points = model.case.flows, []
    while len(points) < count:
        stop = random.random(model.stops.stop.size) < 0.1
        for first, last in zip(flows.subpath_first, flows.subpath_last, strict=True):
            stop[random.integers(first, last + 1)] |= not stop[first : last + 1].any()
        is_open = (np.bincount(flows.site, stop, 6) > 0) | (random.random(6) < 0.2)
        is_open |= model.case.sites.required
        if all(is_open[window].any() for window in model.case.station_windows):
            points.append(model.point(is_open, stop, np.zeros(model.plants.size.size)))
    return np.array(points)


@settings(max_examples=12)
@given(seeds, st.booleans(), st.sampled_from([0, 6]), st.sampled_from([None, 80]))
def test_the_cuts_of_a_whole_run_hold_for_random_plans(seed, whole, min_spots, gap_km):
    case = tiny_case(
        seed,
        stations__whole_spots=whole,
        stations__min_spots=min_spots,
        road__max_station_gap_km=gap_km,
        road__nodes__existing_spots=[0, 0, seed % 3, 0, 0, 0],
    )
    model = Formulation(case)
    points = feasible_points(model, np.random.default_rng(seed), 400)
    guide, margins = RoadGuide(model, MeterSizer(model, 0.01)), []

    def checked_guide(node):
        guidance = guide(node)
        inside = points[np.all((points >= node.lower) & (points <= node.upper), axis=1)]
        margins.extend(((guidance.cuts.matrix @ inside.T).T - guidance.cuts.lower).ravel())
        return guidance

    gbd.solve(
        model.problem, plugins=gbd.Plugins(guide=checked_guide), progress=lambda now: now.nodes > 8
    )
    assert len(margins) >= len(points)
    assert min(margins) >= -1e-7
    # Cuts that say nothing would hold too.
    assert min(margins) < 0.7 * np.median(margins)
