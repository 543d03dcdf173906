"""CBLIB's mixed-integer cone programs: gbd beside SCIP, one core each, to a gap of 1e-4."""

import csv
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import conic
import gbd
from bench.gbd_common import is_chosen, options, warm_up
from bench.tables import print_header, print_row

GAP = 1e-4
# The published optima are solvers' output, and agree with one another to about this.
AGREEMENT = 2e-5


class Run(NamedTuple):
    solved: bool
    objective: float
    bound: float
    nodes: int
    seconds: float

    def contradicts(self, optimum: float, maximize: bool) -> bool:
        excess = (-1 if maximize else 1) * np.array(
            [self.bound - optimum, optimum - self.objective]
        )
        return bool(excess.max() > AGREEMENT * abs(optimum))

    def cells(self) -> list[str]:
        gap = gbd.Progress(self.seconds, self.objective, self.bound, self.nodes, 0).gap
        ending = f"gap {gap:.1e}" if math.isfinite(gap) else "no solution"
        return [f"{self.seconds:.2f}" if self.solved else ending, f"{self.nodes:,}"]


def run_gbd(problem: conic.Problem, time_limit: float, method: str) -> Run:
    result = gbd.solve(problem, gap=GAP, time_limit=time_limit, method=method, threads=1)
    solved = result.status == "gap_reached"
    return Run(solved, result.objective, result.bound, result.nodes, result.seconds)


def run_scip(problem: conic.Problem, time_limit: float) -> Run:
    model = scip_model(problem)
    model.setParams({"limits/time": time_limit, "limits/gap": GAP})
    model.optimize()
    objective, bound = (
        value if abs(value) < 1e19 else math.copysign(math.inf, value)
        for value in (model.getPrimalbound(), model.getDualbound())
    )
    solved = model.getStatus() in ("optimal", "gaplimit")
    return Run(solved, objective, bound, model.getNTotalNodes(), model.getSolvingTime())


def scip_model(problem: conic.Problem) -> Any:
    """Each cone is Σ u² ≤ t² over variables of its own, a form that SCIP recognises."""
    from pyscipopt import Model, quicksum

    model, A, cones = Model(), sparse.csr_array(problem.A), problem.cones
    model.hideOutput()
    x = [model.addVar(lb=None, vtype="I" if whole else "C") for whole in problem.integer]

    def slack(row: int) -> Any:
        entries = range(A.indptr[row], A.indptr[row + 1])
        return problem.b[row] - quicksum(A.data[k] * x[A.indices[k]] for k in entries)

    for row in range(cones.zero + cones.nonneg):
        model.addCons(slack(row) == 0 if row < cones.zero else slack(row) >= 0)
    for index, size in enumerate(cones.soc):
        t, *u = own = [model.addVar(lb=None if k else 0) for k in range(size)]
        for row, variable in enumerate(own, cones.soc_rows(index).start):
            model.addCons(variable == slack(row))
        model.addCons(quicksum(term * term for term in u) <= t * t)
    cost = quicksum(problem.c[j] * x[j] for j in np.flatnonzero(problem.c)) + problem.offset
    model.setObjective(cost, "maximize" if problem.maximize else "minimize")
    return model


def main() -> None:
    chosen = options(__doc__, time_limit=10)
    with (chosen.data / "problems" / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == "cblib_mi"]
    warm_up()
    runs: dict[str, list[Run]] = {"gbd": []} if chosen.no_rival else {"gbd": [], "SCIP": []}
    wrong: dict[str, list[str]] = {solver: [] for solver in runs}
    print_header("problem", *(f"{solver} {what}" for solver in runs for what in ("s", "nodes")))
    for row in (row for row in rows if is_chosen(row["file"], chosen.names)):
        name = row["file"].removesuffix(".cbf.gz")
        problem = conic.read(chosen.data / "problems" / "cblib_mi" / row["file"])
        runs["gbd"].append(run_gbd(problem, chosen.time_limit, chosen.method))
        if "SCIP" in runs:
            runs["SCIP"].append(run_scip(problem, chosen.time_limit))
        for solver, own in runs.items():
            if own[-1].contradicts(float(row["objective"]), problem.maximize):
                wrong[solver].append(name)
        print_row([name, *(cell for own in runs.values() for cell in own[-1].cells())])
    print()
    print_header(
        "solver", "solved", "shifted geometric mean s", "contradicts the published optimum"
    )
    for solver, own in runs.items():
        mean = np.expm1(np.mean(np.log1p([min(run.seconds, chosen.time_limit) for run in own])))
        solved = f"{sum(run.solved for run in own)} of {len(own)}"
        print_row([solver, solved, f"{mean:.2f}", ", ".join(wrong[solver]) or "never"])


if __name__ == "__main__":
    main()
