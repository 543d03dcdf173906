"""The planner's time, memory and gap, each run in a process of its own.

Times are also given in passes: one pass is Clarabel solving the 1,728 hours of paper-3 once, on
one core, measured in the same run.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .conic_rivals import clarabel_batch, cpu_seconds
from .hours import paper_hours
from .tables import print_header, print_row

PAPER_CASES = [f"paper-{number}" for number in range(1, 7)]
SMALL_CASES = Path(__file__).parents[1] / "tests" / "cases"
RELEASE = os.environ.get("CHARGEPLAN_RELEASE")
"""A checkout of an earlier release, to run beside this one."""
COLUMNS = ("seconds", "passes", "MB", "lower bound", "cost", "gap")


class Bench:
    def __init__(self, data: Path | None, seeds: range) -> None:
        self._data, self._seeds = data, seeds
        problem, b = paper_hours()
        self._pass = cpu_seconds(lambda: clarabel_batch(problem, b), repeats=2)
        print(f"One pass: {self._pass:.2f} s")
        self._command("paper-3", 0.005, 60)

    def default(self) -> None:
        """The whole command with default settings, without the report: the better of two runs."""
        korea = [self._data / "cases" / "korea"] if self._data else []
        cases: list[tuple[Any, float]] = [(case, 0.005) for case in (*PAPER_CASES, *korea)]
        self._beside_release(cases + [(SMALL_CASES / f"small-{letter}", 1e-4) for letter in "abc"])

    def tight(self) -> None:
        """With a limit of 10 passes: a gap of 0.05%, and nearly full stations at 0.5%."""
        print_header("case", *COLUMNS)
        for name in PAPER_CASES:
            print_row([f"{name}, `--gap 0.0005`", *self._command(name, 0.0005, 10)])
        for name, spots in (("paper-3", 16), ("paper-1", 18), ("paper-6", 30)):
            cells = self._command(name, 0.005, 10, "--set", f"stations.max_spots={spots}")
            print_row([f"{name}, `max_spots={spots}`", *cells])

    def generated(self) -> None:
        """Random cases of the paper's size, to 0.5% with a limit of 30 passes."""
        print_header("seed", *COLUMNS, "unserved share of cost")
        for seed in self._seeds:
            print_row([seed, *self._variant({"seed": seed}, 0.005, 30)])

    def scaling(self) -> None:
        """One random case with ten times the scenarios, and with ten times the trips."""
        print_header("scenarios", "trips", *COLUMNS)
        for days, trips in ((72, 450), (720, 450), (72, 4500)):
            job = {"seed": 0, "size": {"days": days, "trips": trips}}
            print_row([days, trips, *self._variant(job, 0.005, 60)[:-1]])

    def methods(self) -> None:
        """The methods to a gap of 2%, with a limit of 10 passes."""
        print_header("case", "method", *COLUMNS)
        for name in PAPER_CASES:
            for method in ("branch-and-cut", "paper", "plain")[: 3 if name[-1] in "36" else 2]:
                print_row([name, method, *self._command(name, 0.02, 10, "--method", method)])

    def ingredients(self) -> None:
        """To 0.5% with one ingredient left out, where it should help; a limit of 8 passes."""
        print_header("case", "without", *COLUMNS)
        full = {"case": "paper-3", "set": {"stations.max_spots": 16}}
        shedding = {"traffic.daily_trips": 70_000, "stations.max_spots": 300}
        for name, job, parts in (
            ("paper-6", {"case": "paper-6"}, ("guide", "heuristic", "cut groups", "shortcut")),
            ("paper-3, `max_spots=16`", full, ("dives and tolls",)),
            ("paper-4, 70,000 trips", {"case": "paper-4", "set": shedding}, ("extrapolation",)),
        ):
            for without in ("nothing", *parts):
                print_row(
                    [name, without, *self._variant(job | {"without": without}, 0.005, 8)[:-1]]
                )

    def rival(self) -> None:
        """SCIP on the undecomposed model to 0.01%, with a limit of 15 passes. Set-up is extra."""
        print_header("case", *COLUMNS)
        for case in (*(SMALL_CASES / f"small-{letter}" for letter in "abc"), Path("paper-1")):
            print_row([case.name, *self._variant({"case": str(case), "scip": True}, 1e-4, 15)[:-1]])

    def _beside_release(self, cases: list[tuple[Any, float]]) -> None:
        """Each case to its gap, by turns with the earlier release: the better of two runs."""
        print_header("case", *COLUMNS, *["earlier release, s", "MB"] * bool(RELEASE))
        trees = [None, RELEASE] if RELEASE else [None]
        for case, gap in cases:
            name = Path(case).name + ("" if gap == 0.005 else f", `--gap {gap:g}`")
            runs = [[self._command(case, gap, 60, tree=tree) for tree in trees] for _ in "12"]
            ours, *theirs = (min(own, key=lambda c: float(c[0])) for own in zip(*runs, strict=True))
            print_row([name, *ours, *(cell for run in theirs for cell in (run[0], run[2]))])

    def _command(
        self, case: object, gap: float, passes: float, *options: str, tree: str | None = None
    ) -> list[str]:
        with tempfile.TemporaryDirectory() as out:
            limits = ["--gap", str(gap), "--time-limit", str(passes * self._pass)]
            arguments = ["plan", str(case), "--out", out, "--no-report", *limits, *options]
            cells, _ = self._timed("models", *arguments, tree=tree)
            path = Path(out, "plan.json")
            plan = json.loads(path.read_text()) if path.exists() else {"cost": {}}
        return cells + outcome_cells(plan.get("lower_bound"), plan["cost"].get("total"))

    def _variant(self, job: dict[str, Any], gap: float, passes: float) -> list[str]:
        job = job | {"gap": gap, "time_limit": passes * self._pass}
        cells, printed = self._timed("bench.planning_variant", json.dumps(job))
        bound, cost, unserved = json.loads(printed) if printed else (None, None, 0)
        return [*cells, *outcome_cells(bound, cost), f"{unserved:.0%}"]

    def _timed(
        self, module: str, *arguments: str, tree: str | None = None
    ) -> tuple[list[str], bytes]:
        start = time.perf_counter()
        command = [sys.executable, "-m", module, *arguments]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=tree
        ) as child:
            printed = child.stdout.read() if child.stdout else b""
            peak_kb = os.wait4(child.pid, 0)[2].ru_maxrss
        seconds = time.perf_counter() - start
        return [f"{seconds:.1f}", f"{seconds / self._pass:.1f}", f"{peak_kb / 1000:.0f}"], printed


def outcome_cells(bound: float | None, cost: float | None) -> list[str]:
    amounts = ["none" if amount is None else f"{amount:,.0f}" for amount in (bound, cost)]
    return [*amounts, "" if bound is None or cost is None else f"{(cost - bound) / abs(cost):.3%}"]


def main(kind: type[Bench] = Bench, description: str | None = __doc__) -> None:
    """Print the tables that the command line names, of those that `kind` itself defines."""
    tables = [name for name in vars(kind) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; by default all")
    parser.add_argument("--data", type=Path, default=os.environ.get("CHARGEPLAN_DATA"))
    parser.add_argument("--seeds", type=int, nargs=2, default=(200, 215), metavar=("FROM", "BELOW"))
    chosen = parser.parse_args()
    if unknown := set(chosen.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()!r}")
    bench = kind(chosen.data, range(*chosen.seeds))
    for name in chosen.tables or tables:
        table: Callable[[], None] = getattr(bench, name)
        print(f"\n{table.__doc__}\n")
        table()


if __name__ == "__main__":
    main()
