"""The `chargeplan` command: one module for each, with `add_parser(commands)` and `run(args)`."""

import argparse
import atexit
import gc
import io
import os
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..base.errors import BadInput, NoPlan, UnverifiedPlan

__all__ = ["main"]

# In the order of the help text.
COMMANDS: list[str] = [
    "init",
    "scenarios",
    "describe",
    "plan",
    "check",
    "report",
    "compare",
    "curve",
]

EXIT_BAD_INPUT = 2
EXIT_NO_PLAN = 3
EXIT_UNVERIFIED = 5
EXIT_INTERRUPTED = 130
EXIT_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    started = time.monotonic()
    if argv is None:
        # The process is ours. Looking for garbage among numba's modules, while they load and
        # again at exit, would take a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        # Its idle threads would spin on the cores that the sweeps and the search are using.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the terminal cannot show must not end the run.
            stream.reconfigure(errors="backslashreplace")
    try:
        args = _parser().parse_args(argv, argparse.Namespace(started=started))
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        status: int = import_module(f".{args.command}", __name__).run(args)
        sys.stdout.flush()
        return status
    except BadInput as error:
        return _fail(str(error), EXIT_BAD_INPUT)
    except NoPlan as error:
        return _fail(str(error), EXIT_NO_PLAN)
    except UnverifiedPlan as error:
        return _fail(str(error), EXIT_UNVERIFIED)
    except BrokenPipeError:
        # Otherwise Python reports the same error again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_PIPE_CLOSED
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}.", EXIT_BAD_INPUT)
    except MemoryError:
        return _fail("Out of memory. Use fewer scenarios, trips or sites.", EXIT_BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("Interrupted.", EXIT_INTERRUPTED)


def _fail(message: str, status: int) -> int:
    sys.stdout.flush()
    print(message, file=sys.stderr)
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chargeplan",
        description="Plan highway fast-charging stations and PV plants, with a proof of how near "
        "to cheapest the plan is.",
        epilog="Exit status: 0 done, 1 a check failed, 2 bad input, 3 the case has no plan, "
        "4 the search ended before it found one, 5 its plan failed the final check.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f".{name}", __name__).add_parser(commands)
    return parser


class _Version(argparse.Action):
    """Looks the version up only when asked, since that takes longer than the rest of start-up."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata

        try:
            print("chargeplan", metadata.version("chargeplan"))
        except metadata.PackageNotFoundError:
            print("chargeplan (not installed, so of no known version)")
        parser.exit()
