"""A node of a real run, for tests of the parts that work within one."""

from dataclasses import replace

import numpy as np

import gbd


def at_root(model, work):
    """What `work` makes of the first node."""
    results = []

    def guide(node):
        if not results:
            results.append(work(node))

    gbd.solve(model.problem, plugins=gbd.Plugins(guide=guide), progress=lambda _: bool(results))
    return results[0]


def guided(guide, node, ascents=1):
    """The node with the guide's estimate and prices."""
    for _ in range(ascents):
        guidance = guide(node)
        node = replace(node, x=guidance.estimate, memo=guidance.memo)
    return node


def days_cost(model, node, points):
    """[points]: the true cost of the metered sites' days at each X."""
    total = np.zeros(len(points))
    for which, shared in enumerate(model.problem.shared):
        arguments = np.where(shared.arguments < 0, 0.0, points[:, shared.arguments])
        is_used, values = arguments.any(axis=2), np.zeros(arguments.shape[:2])
        distinct, place = np.unique(arguments[is_used], axis=0, return_inverse=True)
        if len(distinct):
            values[is_used] = node.sweep_shared(which, distinct)[place]
        total += values.sum(axis=1)
    return total
