"""The keywords of `solve`, checked."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbd.state.plugins import Plugins
from gbd.state.result import ProgressCallback

METHODS = ("branch-and-cut", "paper", "plain", "extensive")


@dataclass(frozen=True)
class Options:
    gap: float
    absolute_gap: float | None
    time_limit: float | None
    method: str
    cut_groups: int | None
    plugins: Plugins
    progress: ProgressCallback | None
    threads: int | None
    client: Any
    checkpoint: str | os.PathLike[str] | None
    resume: bool
    keep_tree: bool

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"method is {self.method!r}; choose from {', '.join(METHODS)}")
        for name in ("gap", "absolute_gap", "time_limit"):
            if (value := getattr(self, name)) is not None and not value >= 0:
                raise ValueError(f"{name} is {value}; it must be 0 or more")
        for name in ("cut_groups", "threads"):
            number = getattr(self, name)
            if number is not None and not (isinstance(number, int | np.integer) and number >= 1):
                raise ValueError(f"{name} is {number!r}; it must be a whole number of 1 or more")
        if self.resume and self.checkpoint is None:
            raise ValueError("resume needs the checkpoint to resume from")
        if self.plugins.hidden is not None and self.plugins.heuristic is None:
            raise ValueError(
                "a hidden first stage needs a heuristic: nothing else can give a point"
            )
