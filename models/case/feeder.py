"""The radial grid, oriented to its roots, with its base load and sunshine in every hour."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base import limits
from ..base.arrays import Floats, Indices
from .keys import Grid
from .tables import HOURS_A_DAY, Lines, TypicalDays


@dataclass(frozen=True, eq=False)
class Feeder:
    """Buses and lines keep the order of their tables."""

    labels: tuple[str, ...]
    kv: float
    # One for each connected part; and for every bus, the root that feeds it.
    roots: Indices
    root_of: Indices

    far_end: Indices
    near_end: Indices
    r_ohm: Floats
    x_ohm: Floats
    # The ratio of the ideal transformer between the impedance and the bus at each end.
    far_ratio: Floats
    near_ratio: Floats
    max_mva: Floats
    # The limit once upgraded: max_mva where no upgrade is on offer.
    upgrade_mva: Floats
    # The lines in an order in which each comes after the one that feeds it.
    outward: Indices

    # Per unit; at a root both are the voltage that it holds.
    min_voltage: Floats
    max_voltage: Floats
    max_plant_mva: Floats
    # What each bus's shunts draw at 1 per unit, with the halves of its lines' own.
    shunt_mw: Floats
    shunt_mvar: Floats

    # [hours, buses]
    load_mw: Floats
    load_mvar: Floats
    pv_output: Floats

    @property
    def root(self) -> int:
        """The first root."""
        return int(self.roots[0])

    @property
    def root_voltage(self) -> float:
        return float(self.min_voltage[self.root])

    @cached_property
    def source_voltage(self) -> Floats:
        """[buses]: the voltage of each bus's root, from which its deviation is measured."""
        return self.min_voltage[self.root_of]

    @cached_property
    def turns(self) -> Floats:
        """[buses]: by how much the transformers on the way from the root raise the voltage."""
        turns, step = np.ones(len(self.labels)), self.far_ratio / self.near_ratio
        for line in self.outward:
            turns[self.far_end[line]] = turns[self.near_end[line]] * step[line]
        return turns

    @cached_property
    def index(self) -> dict[str, int]:
        return {label: bus for bus, label in enumerate(self.labels)}

    def line_name(self, line: int) -> str:
        return f"{self.labels[self.near_end[line]]} - {self.labels[self.far_end[line]]}"

    def most_voltage_drop(self) -> float:
        """Of all buses' squared voltages together, for a MW more at any one bus.

        Twice the lossless figure, to allow for the losses and the transformers.
        """
        fed, drop = self.beyond(np.ones(len(self.labels))), np.zeros(len(self.labels))
        for line in self.outward:
            far = self.far_end[line]
            drop[far] = drop[self.near_end[line]] + 2 * self.r_ohm[line] / self.kv**2 * fed[far]
        return 2 * float(drop.max())

    def lifts_voltage(self) -> bool:
        """Whether a transformer or reactive power can raise a bus above its root."""
        is_capacitive = np.any(self.load_mvar < 0) or np.any(self.shunt_mvar < 0)
        return bool(is_capacitive or np.any(self.turns > 1))

    def beyond(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """For values [buses, ...]: the sum, say, over each bus and all the buses it feeds."""
        total = values.copy()
        for line in self.outward[::-1]:
            near = self.near_end[line]
            total[near] = combine(total[near], total[self.far_end[line]])
        return total


def build_feeder(grid: Grid, max_plant_mva: float, scenarios: TypicalDays) -> Feeder:
    buses, lines = grid.buses, grid.lines
    roots = np.flatnonzero(~np.isnan(buses.root_voltage))
    roots = roots[np.argsort(roots != buses.bus.index(grid.root), kind="stable")]
    limits.enforce(
        len(buses.bus) * len(scenarios.names) * HOURS_A_DAY,
        limits.BUS_HOURS,
        "The case has {} pairs of a bus and an hour",
        "Use fewer scenarios or a smaller grid.",
    )

    def per_bus(column: Floats, general: float, at_roots: Floats | float) -> Floats:
        values = np.where(np.isnan(column), general, column)
        values[roots] = at_roots
        return values

    far_end, outward, root_of = _orient(lines, roots, len(buses.bus))
    held = buses.root_voltage[roots]
    generation = np.zeros(1) if grid.generation is None else grid.generation
    return Feeder(
        labels=buses.bus,
        kv=grid.kv,
        roots=roots,
        root_of=root_of,
        far_end=far_end,
        near_end=lines.from_ + lines.to - far_end,
        r_ohm=lines.r_ohm,
        x_ohm=lines.x_ohm,
        far_ratio=np.where(far_end == lines.from_, lines.ratio, 1.0),
        near_ratio=np.where(far_end == lines.from_, 1.0, lines.ratio),
        max_mva=lines.max_mva,
        upgrade_mva=np.fmax(lines.upgrade_mva, lines.max_mva),
        outward=outward,
        min_voltage=per_bus(buses.min_voltage, grid.min_voltage, held),
        max_voltage=per_bus(buses.max_voltage, grid.max_voltage, held),
        max_plant_mva=per_bus(buses.max_plant_mva, max_plant_mva, 0.0),
        shunt_mw=_shunts(buses.g_mw, lines, lines.g_mw),
        shunt_mvar=-_shunts(buses.b_mvar, lines, lines.b_mvar),
        load_mw=_hourly_load(grid, grid.loads.p_mw, scenarios) - generation.real,
        load_mvar=_hourly_load(grid, grid.loads.q_mvar, scenarios) - generation.imag,
        pv_output=np.column_stack([scenarios.profiles[name].ravel() for name in buses.pv_profile]),
    )


def _shunts(at_bus: Floats, lines: Lines, on_line: Floats) -> Floats:
    total = np.nan_to_num(at_bus)
    np.add.at(total, lines.from_, on_line / 2 / lines.ratio**2)
    np.add.at(total, lines.to, on_line / 2)
    return total


def _orient(lines: Lines, roots: Indices, buses: int) -> tuple[Indices, Indices, Indices]:
    """Each line's end away from its root, the lines in breadth-first order, each bus's root."""
    touching: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for line, (a, b) in enumerate(zip(lines.from_.tolist(), lines.to.tolist(), strict=True)):
        touching[a].append((line, b))
        touching[b].append((line, a))
    far_end = np.full(len(lines.to), -1)
    outward, reached, root_of = [], roots.tolist(), np.arange(buses)
    for bus in reached:
        for line, other in touching[bus]:
            if far_end[line] < 0:
                far_end[line], root_of[other] = other, root_of[bus]
                outward.append(line)
                reached.append(other)
    return far_end, np.array(outward, dtype=np.int64), root_of


def _hourly_load(grid: Grid, amount: Floats, scenarios: TypicalDays) -> Floats:
    buses = len(grid.buses.bus)
    load = np.zeros((buses, len(scenarios.names) * HOURS_A_DAY))
    for bus, profile, peak in zip(grid.loads.bus, grid.loads.profile, amount, strict=True):
        load[bus] += peak * scenarios.profiles[profile].ravel()
    return np.ascontiguousarray(load.T)
