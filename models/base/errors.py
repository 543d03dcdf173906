"""The ways in which a case gives no plan, and the means to word a refusal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, SupportsInt, TypeVar

SCREENFUL = 20
T = TypeVar("T")


class BadInput(ValueError):
    """The input cannot be read as meant. The message names the place and the cause."""


class NoPlan(Exception):
    """The case is well formed, but no plan keeps all its rules. The message says why."""


class NoPlanFound(RuntimeError):
    """The search ended before it found a plan, though the case may have one."""


class UnverifiedPlan(RuntimeError):
    """The search's plan or bound failed the final check: a fault of ours, not of the case."""


class Findings:
    """The faults and notes met while reading, so that all can be reported at once."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.notes: list[str] = []

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep a `BadInput` raised in the block as one more fault, and carry on after it."""
        try:
            yield
        except BadInput as error:
            self.faults.append(str(error))

    def attempt(self, read: Callable[..., T], *args: Any, **keywords: Any) -> T | None:
        """The result of a call, or None if it raised a `BadInput`, which is kept as a fault."""
        with self.collecting():
            return read(*args, **keywords)
        return None

    def raise_faults(self) -> None:
        faults = list(dict.fromkeys(self.faults))
        if len(faults) == 1:
            raise BadInput(faults[0])
        if faults:
            raise BadInput(f"The input has these faults:\n{bulleted(faults)}")


def no_plan_message(causes: Sequence[str]) -> str:
    if len(causes) == 1:
        return f"No plan exists: {causes[0]}"
    return f"No plan exists:\n{bulleted(causes)}"


def bulleted(lines: Sequence[str]) -> str:
    """One line each, up to a screenful."""
    shown = [f"- {line}" for line in lines[:SCREENFUL]]
    if len(lines) > SCREENFUL:
        shown.append(f"... and {len(lines) - SCREENFUL:,} more.")
    return "\n".join(shown)


def listed(names: Iterable[object], most: int = 8) -> str:
    """'a, b, c', or 'a, b and 7 more'."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def quoted(value: object) -> str:
    """A user's value, short and printable."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def counted(count: SupportsInt, noun: str, plural: str = "") -> str:
    return f"{int(count):,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the nearest known word, or '' if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower()[:100], by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
