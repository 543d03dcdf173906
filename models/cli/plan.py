"""`chargeplan plan`: plan a case, and write the plan with the proof of its gap."""

from __future__ import annotations

import argparse
import logging
import math
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import BadInput, NoPlanFound
from ..base.files import make_folder
from .arguments import Commands, add_case_arguments, as_json, case_from, parse_overrides
from .report import add_result_arguments, report_new_plan, require_extras

if TYPE_CHECKING:
    from gbd import Progress

    from ..review.energy import EnergyBalance
    from ..review.review import Review

EXIT_NOT_FOUND = 4
CHECKPOINT = "checkpoint.npz"


def add_parser(commands: Commands) -> None:
    summary = "find the cheapest plan, and prove how near to cheapest it is"
    parser = commands.add_parser("plan", help=summary, description=summary.capitalize() + ".")
    add_case_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write to")
    add_search_arguments(parser)
    add_result_arguments(parser)
    parser.add_argument(
        "--resume", action="store_true", help=f"go on from DIR/{CHECKPOINT}, which every run keeps"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="solve the hours on this Dask cluster"
    )


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gap",
        type=_fraction,
        default=0.005,
        help="stop when no plan can be cheaper by more than this share (default: 0.005)",
    )
    parser.add_argument(
        "--gap-money",
        type=_money,
        metavar="M",
        help="also stop when no plan can be cheaper by more than M a year",
    )
    parser.add_argument(
        "--time-limit", type=_seconds, metavar="S", help="stop with the best plan after S seconds"
    )
    parser.add_argument(
        "--method",
        choices=("branch-and-cut", "paper", "plain", "extensive"),
        default="branch-and-cut",
        help="the default is the fastest; the others are for comparison",
    )
    parser.add_argument("--seed", type=_whole, default=0, help="varies the search for plans")
    parser.add_argument("--threads", type=_count, metavar="N", help="default: one for each core")


def search_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `models.plan` that `add_search_arguments` asks for."""
    names = ("gap", "gap_money", "time_limit", "method", "seed", "threads")
    return {name: getattr(args, name) for name in names}


def run(args: argparse.Namespace) -> int:
    require_extras(args)
    case = case_from(args)
    from ..review.review import check
    from ..solve.planner import plan

    make_folder(args.out)
    if args.time_limit is not None:
        args.time_limit = max(args.time_limit - (time.monotonic() - args.started), 0.0)
    try:
        with cluster(args.scheduler) as client, watched() as progress:
            found = plan(
                case,
                **search_options(args),
                progress=progress,
                client=client,
                checkpoint=args.out / CHECKPOINT,
                resume=args.resume,
            )
            found = replace(found, overrides=as_json(parse_overrides(args.set)))
            found.save(args.out / "plan.json")
    except NoPlanFound as error:
        print(error, file=sys.stderr)
        return EXIT_NOT_FOUND
    review = check(case, found, threads=args.threads)
    print(summary(review))
    print(f"Wrote {args.out / 'plan.json'}", flush=True)
    report_new_plan(review, args.out, args)
    return 0


class ProgressLines:
    """Prints a line when the gap has moved, and now and then when it has not."""

    def __init__(self) -> None:
        self.interrupted = self.has_plan = False
        self._last: Progress | None = None

    def restart(self) -> None:
        """Another search follows."""
        self.has_plan, self._last = False, None

    def __call__(self, now: Progress) -> bool:
        last, self.has_plan = self._last, now.objective < math.inf
        if last is None:
            _say(f"{'seconds':>8} {'lower bound':>16} {'best cost':>16} {'gap':>9}")
        waited = math.inf if last is None else now.seconds - last.seconds
        has_moved = last is not None and (now.gap < 0.9 * last.gap or now.gap == math.inf)
        is_first_plan = last is not None and now.objective < last.objective == math.inf
        if is_first_plan or waited > (0.5 if has_moved else 5 + 0.1 * now.seconds):
            self._last = now
            bound, best = _shown(now.bound, ",.0f"), _shown(now.objective, ",.0f")
            _say(f"{now.seconds:8.1f} {bound:>16} {best:>16} {_shown(now.gap, '.3%'):>9}")
        return self.interrupted


@contextmanager
def watched() -> Iterator[ProgressLines]:
    """Show progress and warnings. With a plan, Ctrl-C ends the search at its next safe point."""
    from conic import on_first_compile

    on_first_compile(
        lambda: _say("Compiling kernels. This takes under a minute; later runs reuse them.")
    )
    lines = ProgressLines()

    def interrupt(*_: object) -> None:
        can_wait, lines.interrupted = lines.has_plan and not lines.interrupted, True
        if not can_wait:
            raise KeyboardInterrupt

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        yield lines


def summary(review: Review) -> str:
    """From the plan's own figures, so that no hour is solved again."""
    from ..report.outcome import built_lines, part_names
    from ..review.wording import coverage_lines, energy_lines

    plan, baseline = review.plan, review.plan.baseline
    total, *parts = vars(plan.cost).items()
    lines = ["", *built_lines(review.layout), *coverage_lines(review)]
    lines += [*energy_lines(review.case, _stated_energy(review)), "Cost in $ a year"]
    shown = [part for part in parts if part[0] in part_names(review.case)]
    lines += [f"  {name.replace('_', ' '):<16} {round(cost):15,}" for name, cost in (*shown, total)]
    lines += [f"It takes {round(review.investment):,} $ to build."]
    if baseline:
        added = round(plan.cost.total - baseline)
        change = f"adds {added:,} $ a year to" if added >= 0 else f"saves {-added:,} $ a year of"
        lines[-1] += f" It {change} the {round(baseline):,} paid without it."
    if plan.lower_bound is None or plan.gap is None:
        proof = "No lower bound is proven yet"
    else:
        money = f"{math.ceil(plan.cost.total - plan.lower_bound):,} $ a year"
        proof = f"No plan costs less than {math.floor(plan.lower_bound):,}: gap {plan.gap:.3%}"
        proof += f", or {money}"
    ending = plan.status.replace("_", " ")
    return "\n".join([*lines, f"{proof} ({ending} after {plan.seconds:.1f} s).", *plan.notes])


def _stated_energy(review: Review) -> EnergyBalance:
    """What goes unserved on a feeder follows from its cost, unless it costs nothing."""
    from ..review.energy import energy_balance

    if not (price := review.case.prices.unserved_per_kwh) or not review.case.has_grid:
        return review.energy
    return energy_balance(review.layout, max(review.plan.cost.unserved, 0) / price / 1000)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise BadInput(
            "--scheduler needs Dask: install chargeplan with its extra 'dask'."
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise BadInput(f"--scheduler {address}: no Dask scheduler answers. {error}") from None
    with client:
        yield client
        if client.status != "running":
            # The run has said so. Dask would add a traceback as it stops trying to reconnect.
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _shown(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _number(text: str, kind: type, least: float, below: float, wanted: str) -> Any:
    try:
        if least <= (value := kind(text)) < below:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")


def _fraction(text: str) -> Any:
    return _number(text, float, 0, 1, "a share from 0 to below 1, such as 0.005 for 0.5%")


def _seconds(text: str) -> Any:
    return _number(text, float, 0, math.inf, "a number of seconds")


def _money(text: str) -> Any:
    return _number(text, float, 0, math.inf, "an amount of money of 0 or more")


def _whole(text: str) -> Any:
    return _number(text, int, 0, 2**32, "a whole number of 0 or more")


def _count(text: str) -> Any:
    return _number(text, int, 1, 4096, "a whole number of 1 or more")
