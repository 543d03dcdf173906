"""What each part of gbd buys: problems on which it should help, with it and without it.

A cell gives nodes, sweeps and processor seconds, or the gap that was left at the time limit.
"""

import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import conic
import gbd
from bench.gbd_common import is_chosen, options, warm_up
from bench.tables import print_header, print_row
from gbd.cuts.polymatroid import BinaryCones
from gbd.problem.presolve import unreduced

MANY_SCENARIOS = 8192  # more need minutes


def nothing(*_: Any) -> bool:
    return False


def plain_sweep(self: Any, x: np.ndarray) -> float:
    cost = self._run.sweep(x)
    self._run.offer(x)
    return cost


def no_binaries(matrix: Any, constant: Any, sizes: Any, binary: np.ndarray) -> BinaryCones:
    return BinaryCones(matrix, constant, sizes, np.zeros_like(binary))


# For each part: what to replace, by what, and on which problems.
PARTS = {
    "presolve": ("state.run.presolve", unreduced, "ck_n50_m10_o3_5 clay0203m"),
    "folded cones": ("problem.presolve._Model.fold_cones", nothing, "ck_n50_m10_o3_5"),
    "pinned slacks": ("problem.presolve._Model.pin_slacks", nothing, "ck_n50_m20_o5_5"),
    "perspectives": (
        "problem.presolve.with_perspectives",
        lambda first, *_: first,
        "uflquad-nopsc-10-100",
    ),
    "polymatroid cuts": ("cuts.tangents.BinaryCones", no_binaries, "ck_n50_m10_o3_5"),
    "rounding cuts": (
        "master.relaxation.Master.round_tight_rows",
        nothing,
        "ck_n50_m20_o5_5 tls2 sssd-strong-15-4",
    ),
    "cone programs at whole points": (
        "tree.completion.Completion.complete",
        nothing,
        "uflquad-nopsc-20-100 b1bigflowc",
    ),
    "propagation": (
        "tree.propagation.Propagator.tighten",
        lambda _, lower, upper, changed: bool(np.all(lower <= upper)),
        "clay0303m achtziger_stolpe06-6.1flowc",
    ),
    "reduced-cost fixing": (
        "tree.search.Tree._fix_by_reduced_cost",
        lambda *_: True,
        "sssd-strong-30-4 sssd-weak-20-4",
    ),
    "strong branching": ("tree.branching.Brancher.reliable", 0, "tls2 clay0204m"),
    "rounding to a point": (
        "tree.diving.Diver._round",
        nothing,
        "clay0204m",
    ),
    "diving": ("tree.diving.Diver._dive", nothing, "ck_n50_m20_o5_5 sssd-strong-15-4"),
    "search near the best point": (
        "tree.diving.Diver._search_nearby",
        nothing,
        "sssd-strong-30-4 sssd-weak-30-8",
    ),
    "in-out": ("tree.stabilisation.InOut.sweep", plain_sweep, "4node_16 fxm2_6"),
    "cluster means": ("subproblems.batching._COARSE_DEPTHS", (), "4node_32768"),
}


def run(data: Path, name: str, time_limit: float) -> str:
    folder, settings = data / "problems", {"time_limit": time_limit, "threads": 1}
    if (core := folder / "smps" / name / f"{name}.cor").exists():
        # Naming the groups asks for decomposition, however small the problem.
        problem, settings = gbd.read_smps(core), settings | {"cut_groups": 32}
        if problem.scenario_count > MANY_SCENARIOS:
            settings |= {"time_limit": 60 * time_limit, "cut_groups": None}
    else:
        problem, settings["gap"] = conic.read(folder / "cblib_mi" / f"{name}.cbf.gz"), 1e-4
    start = time.process_time()
    result = gbd.solve(problem, **settings)
    seconds = time.process_time() - start
    ending = f"{seconds:.2f} s" if result.status == "gap_reached" else f"gap {result.gap:.1e}"
    return f"{result.nodes:,} / {result.sweeps} / {ending}"


def main() -> None:
    chosen = options(__doc__, time_limit=5)
    warm_up()
    print_header("part", "problem", "with", "without")
    whole: dict[str, str] = {}
    for part, (target, stand_in, names) in PARTS.items():
        for name in names.split() if is_chosen(part, chosen.names) else ():
            whole[name] = whole.get(name) or run(chosen.data, name, chosen.time_limit)
            with mock.patch(f"gbd.{target}", stand_in):
                print_row([part, name, whole[name], run(chosen.data, name, chosen.time_limit)])


if __name__ == "__main__":
    main()
