"""A plan run through its case, hour by hour, and judged."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..assets.catalogue import investments
from ..assets.station import spots_noun
from ..base.errors import counted, quoted
from ..case.case import Case
from ..case.plans import Cost, Plan
from ..case.service import ServiceLevel
from . import reinforcement, rules
from .ac import AcCheck, ac_warnings, check_ac
from .energy import EnergyBalance, asked_mwh, energy_balance
from .findings import Finding
from .layout import LaidPlan, lay_out
from .meters import SiteOperation, operate_sites
from .operation import Operation, operate
from .pricing import baseline, yearly_cost
from .service import Service, services_of
from .supply import MeteredStation, connection_worth, refill_warnings, supplies


@dataclass(frozen=True, eq=False, repr=False)
class Review:
    """What `check` found. The plan keeps every rule if `ok`; `warnings` do not count against it."""

    plan: Plan
    layout: LaidPlan
    threads: int | None = None
    # The same plan on other profiles, by the name of their file.
    on_profiles: dict[str, Review] = field(default_factory=dict)
    # How the case differs from the one that the plan was made for.
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        broken, warnings = (
            counted(len(self.broken), "fault"),
            counted(len(self.warnings), "warning"),
        )
        return f"<Review of a plan for {self.case.name!r}: {broken}, {warnings}>"

    @property
    def case(self) -> Case:
        return self.layout.case

    @property
    def ok(self) -> bool:
        return not self.broken

    @cached_property
    def broken(self) -> tuple[Finding, ...]:
        plan, has_baseline = self.plan, hasattr(self.plan, "baseline")
        return (
            *rules.plan_rules(plan, self.layout, self.services),
            *rules.proof_rules(plan),
            *self._unsolved(),
            *rules.cost_rules(plan.cost, self.cost),
            *(rules.baseline_rule(plan.baseline, self.baseline, self.cost) if has_baseline else ()),
        )

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        return (
            *self.layout.driving.ignored,
            *refill_warnings(self.layout),
            *self._ac_warnings(),
            *(each for own in self.services for each in _poisson_warnings(self.case, own)),
            *self._profile_warnings(),
        )

    @cached_property
    def cost(self) -> Cost:
        """The plan's cost, worked out anew."""
        return yearly_cost(self.layout, self._feeder_hours, self.meters)

    @cached_property
    def baseline(self) -> float | None:
        """The yearly cost with no charging and nothing new; None if the feeder cannot run so."""
        return baseline(self.case, self.threads)

    @property
    def investment(self) -> float:
        """What is paid at the start for all that is new."""
        return sum(investments(self.layout.assets, self.layout.built).values())

    @property
    def served_share(self) -> float:
        """Of the vehicles that must charge."""
        return self.layout.driving.served_share

    @cached_property
    def operation(self) -> Operation:
        """The feeder's hours. Like `ac`, it needs a case that has one."""
        return operate(self.case, self.layout.demand_mw, self.layout.built, self.threads)

    @cached_property
    def meters(self) -> SiteOperation | None:
        """The days of the metered stations, if the case has meters."""
        return operate_sites(self.layout, self.threads) if self.case.has_meters else None

    @cached_property
    def supplies(self) -> tuple[MeteredStation, ...]:
        return () if self.meters is None else supplies(self.layout, self.meters)

    @cached_property
    def connection_worth(self) -> dict[str, float]:
        """$ a year that 1 MW more would save at each station that takes all it is offered."""
        return connection_worth(self.layout, self.threads)

    @cached_property
    def services(self) -> tuple[Service, ...]:
        """The spots, waits and use at every station, for each class of charger."""
        return services_of(self.layout)

    @property
    def service(self) -> Service:
        """That of the first class."""
        return self.services[0]

    @cached_property
    def energy(self) -> EnergyBalance:
        return energy_balance(self.layout, self.unserved_mwh)

    @cached_property
    def ac(self) -> AcCheck:
        return check_ac(self.layout, self.operation)

    @cached_property
    def bottlenecks(self) -> tuple[reinforcement.Bottleneck, ...]:
        return reinforcement.bottlenecks(self.layout, self.operation) if self.case.has_grid else ()

    @cached_property
    def shortages(self) -> tuple[reinforcement.Shortage, ...]:
        return reinforcement.shortages(self.layout, self.operation) if self.case.has_grid else ()

    @property
    def asked_mwh(self) -> float:
        """The energy that drivers ask for in a year."""
        return asked_mwh(self.layout)

    @property
    def unserved_mwh(self) -> float:
        on_feeder = sum(shortage.mwh_a_year for shortage in self.shortages)
        return on_feeder + sum(supply.unserved_mwh for supply in self.supplies)

    @property
    def unserved_share(self) -> float:
        """Of the energy that drivers ask for in a year."""
        return float(self.unserved_mwh / (self.asked_mwh or 1.0))

    @property
    def _feeder_hours(self) -> Operation | None:
        return self.operation if self.case.has_grid else None

    def _unsolved(self) -> Iterator[Finding]:
        return rules.hour_rules(self.case, self._feeder_hours, self.meters)

    def _ac_warnings(self) -> Iterator[Finding]:
        if self.case.has_grid:
            yield from ac_warnings(self.case, self.ac)

    def _profile_warnings(self) -> Iterator[Finding]:
        for name, other in self.on_profiles.items():
            messages = [each.message for each in (*other._unsolved(), *other._ac_warnings())]
            messages += [_shortfall(other.case, s) for s in other.services if s.is_short.any()]
            if other.unserved_share > self.unserved_share * 1.001:
                messages.append(f"{100 * other.unserved_share:.2g}% of the charging goes unserved.")
            yield from (Finding("profiles", f"on {name}, {message}") for message in messages)


def check(
    case: Case,
    plan: Plan,
    *,
    profiles: Iterable[str | os.PathLike[str]] = (),
    threads: int | None = None,
) -> Review:
    """Work out from the case alone whether a plan keeps every rule, and what it costs.

    `profiles` names other tables of scenarios on which to price it too. The plan's `overrides`
    are never applied: pass the case that it should be judged by.
    """
    if not isinstance(case, Case) or not isinstance(plan, Plan):
        kinds = f"{type(case).__name__} and {type(plan).__name__}"
        raise TypeError(f"a Case and a Plan are needed (see load_case and load_plan), not {kinds}")
    paths = [profiles] if isinstance(profiles, str | os.PathLike) else profiles
    others = {os.fspath(path): case.vary({"scenarios.profiles": path}) for path in paths}
    layout = lay_out(case, plan)
    on_profiles = {
        name: Review(plan, replace(layout, case=other), threads) for name, other in others.items()
    }
    names = f"The plan was made for {quoted(plan.case)}, but this case is {quoted(case.name)}"
    notes = (f"{names}: its lower bound need not hold here.",) * (plan.case != case.name)
    return Review(plan, layout, threads, on_profiles, notes)


def _poisson_warnings(case: Case, service: Service) -> Iterator[Finding]:
    if not isinstance(rule := service.charger.service, ServiceLevel):
        return
    short = np.flatnonzero((service.poisson_level < rule.level) & ~service.is_short)
    if len(short):
        worst = short[service.poisson_level[short].argmin()]
        whose = f" of the {spots_noun(case, service.charger)}" * bool(case.chargers)
        yield Finding(
            "poisson",
            f"the exact service level{whose} is below {100 * rule.level:g}% at "
            f"{counted(len(short), 'station')}. The lowest is "
            f"{service.poisson_level[worst]:.2%} at {case.sites.label[service.site[worst]]}, "
            f"where the normal approximation gives {service.normal_level[worst]:.2%}.",
        )


def _shortfall(case: Case, service: Service) -> str:
    worst = (service.needed - service.spots).argmax()
    is_level = isinstance(service.charger.service, ServiceLevel)
    missed = "the service level is missed" if is_level else "the mean wait is too long"
    return (
        f"{missed} at {counted(service.is_short.sum(), 'station')}. "
        f"{case.sites.label[service.site[worst]]} would need {service.needed[worst]:.1f} "
        f"{spots_noun(case, service.charger)}, not {service.spots[worst]:g}, in "
        f"{case.scenarios.hour_name(service.worst_hour[worst])}."
    )
