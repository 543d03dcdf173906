"""How many processors this process may use, which in a container is not how many it sees."""

import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def usable_cores() -> int:
    """The processors that this process is allowed on, or its cgroups' quota if that is less."""
    has_affinity = hasattr(os, "sched_getaffinity")
    allowed = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return max(math.ceil(min(allowed, quota(Path("/proc/self")))), 1)


@functools.cache
def quota(process: Path) -> float:
    """In processors: the least over the cgroups of a process, given by its folder in /proc."""
    try:
        return min(map(_quota_of, _cgroups(process)), default=math.inf)
    except (OSError, ValueError):  # Not Linux, or a sandbox that hides or fakes these files.
        return math.inf


def _cgroups(process: Path) -> Iterator[Path]:
    """The folders of its cgroups and of all that hold them, as far as they are mounted."""
    groups = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        if (group := groups.get(system.partition(" ")[0])) is None:
            continue
        root, folder = map(_unescaped, mount.split()[3:5])
        # A container may be told the host's name for the group that is mounted as its root.
        is_within = group.is_relative_to(root) and ".." not in group.parts
        below = group.relative_to(root) if is_within else PurePosixPath()
        yield from (Path(folder, each) for each in (below, *below.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), field)


def _quota_of(cgroup: Path) -> float:
    """Version 2 writes "max" for none, and version 1 writes -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            share, period = map(int, b" ".join((cgroup / n).read_bytes() for n in names).split())
            if share > 0 and period > 0:
                return share / period
    return math.inf
