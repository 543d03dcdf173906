"""Trucks on national roads, with every site on its own meter: time and memory to 0.5%.

Each row is the whole command without the report. A pass is that of `bench.planning`, and the
countries are in the folder that CHARGEPLAN_DATA names.
"""

import csv
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from ..planning import COLUMNS, SMALL_CASES, Bench, main, outcome_cells
from ..tables import print_header, print_row

GAP = 0.005
COUNTRIES = ("netherlands", "britain", "germany")


class Roads(Bench):
    def _case(self, name: str) -> Path:
        if self._data is None:
            sys.exit("Set CHARGEPLAN_DATA to the folder of public test data.")
        return self._data / "cases" / name

    def _warm_up(self, *cases: str) -> None:
        """Compile the kernels that these kinds of case need."""
        for name in cases:
            self._command(SMALL_CASES / name, 1e-4, 60)

    def _highs(self, case: Path, gap: float, passes: float, **job: object) -> tuple[list, list]:
        """The process's cells, and each run's bound, cost and seconds."""
        job |= {"case": str(case), "gap": gap, "time_limit": passes * self._pass}
        cells, printed = self._timed("bench.roads.whole_model", json.dumps(job))
        # HiGHS prints lines of its own.
        lines = [line for line in printed.splitlines() if line.startswith(b"[[")]
        return cells, json.loads(lines[-1]) if lines else [[None, None, None]]


class National(Roads):
    def countries(self) -> None:
        """Each country: the better of two runs."""
        self._warm_up("meters-1")
        self._beside_release([(self._case(name), GAP) for name in COUNTRIES])

    def trucks(self) -> None:
        """Stops by the km, by day and by night: the countries to 1%, and tiny cases to 0.1%."""
        self._warm_up("stops-4")
        print_header("case", *COLUMNS)
        for name in (f"{country}/trucks.toml" for country in COUNTRIES):
            print_row([name, *self._command(self._case(name), 0.01, 90)])
        for name in (f"stops-{number}" for number in range(1, 7)):
            print_row([name, *self._command(SMALL_CASES / name, 0.001, 30)])

    def days(self) -> None:
        """The Netherlands with ten times the days, each a little different."""
        self._warm_up("meters-1")
        print_header("days", *COLUMNS)
        for copies in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                case = shutil.copytree(
                    self._case("netherlands"), Path(folder, "case"), copy_function=shutil.copyfile
                )
                case.chmod(0o700)
                days = multiply_days(case / "profiles.csv", copies)
                print_row([days, *self._command(case, GAP, 30)])

    def korea(self) -> None:
        """All 88,705 trips of Korea, on a feeder, to 1% with a limit of 30 passes."""
        print_header("case", *COLUMNS)
        print_row(["korea/all.toml", *self._command(self._case("korea/all.toml"), 0.01, 30)])

    def rival(self) -> None:
        """HiGHS on the undecomposed model, with a limit of 10 passes. Stating it is extra."""
        self._warm_up("meters-1")
        print_header("case", "solver", *COLUMNS)
        for case, gap in ((SMALL_CASES / "meters-1", 1e-4), (self._case("netherlands"), GAP)):
            print_row([case.name, "chargeplan", *self._command(case, gap, 10)])
            cells, ((bound, cost, _),) = self._highs(case, gap, 10)
            print_row([case.name, "HiGHS", *cells, *outcome_cells(bound, cost)])


def multiply_days(path: Path, copies: int) -> int:
    """Add copies of each day with 5% of noise in every hour. Returns the number of days."""
    with open(path, newline="") as file:
        hours = list(csv.DictReader(file))
    random = np.random.default_rng(0)
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(hours[0]))
        writer.writeheader()
        for copy in range(copies):
            for hour in hours:
                traffic, sun, price = random.uniform(0.95, 1.05, 3) if copy else (1, 1, 1)
                factors = {"traffic": traffic, "pv": sun, "buy": price, "sell": price}
                factors["probability"] = 1 / copies
                changed = {name: float(hour[name]) * factor for name, factor in factors.items()}
                writer.writerow(hour | changed | {"scenario": f"{hour['scenario']}-{copy}"})
    return copies * len(hours) // 24


if __name__ == "__main__":
    main(National, __doc__)
