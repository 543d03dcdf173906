"""The options of a search for a plan, checked."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import gbd


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `plan`, which says what they mean and has their defaults."""

    gap: float
    gap_money: float | None
    time_limit: float | None
    method: str
    seed: int
    threads: int | None
    progress: Callable[[gbd.Progress], bool | None] | None
    client: Any
    checkpoint: str | os.PathLike[str] | None
    resume: bool

    def __post_init__(self) -> None:
        if self.method not in gbd.METHODS:
            raise ValueError(f"method is {self.method!r}; choose from {', '.join(gbd.METHODS)}")
        amounts = {"gap_money": self.gap_money, "time_limit": self.time_limit}
        given = {name: value for name, value in amounts.items() if value is not None}
        for name, value in {"gap": self.gap, **given}.items():
            if not _is_amount(value):
                raise ValueError(f"{name} is {value!r}; it must be 0 or more")
        _require_whole("seed", self.seed, 0)
        if self.threads is not None:
            _require_whole("threads", self.threads, 1)
        if self.progress is not None and not callable(self.progress):
            raise TypeError(f"progress is {self.progress!r}; it must be a function or None")
        if self.resume and self.checkpoint is None:
            raise ValueError("resume needs the checkpoint to resume from")


def _require_whole(name: str, value: Any, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise ValueError(f"{name} is {value!r}; it must be a whole number of {least} or more")


def _is_amount(value: Any) -> bool:
    try:
        return bool(value >= 0)
    except TypeError:
        return False
