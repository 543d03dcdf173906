"""A plan for people and for other tools: tables, figures and pages.

Only `canvas`, `maps`, `charts` and `figures` import matplotlib.
"""

from importlib.util import find_spec

NEEDS_MATPLOTLIB = "Reports and figures need matplotlib, the extra 'plot': pip install matplotlib."


def can_draw() -> bool:
    return find_spec("matplotlib") is not None
