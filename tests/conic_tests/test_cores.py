"""The processors that a process may use, on made-up copies of /proc and /sys/fs/cgroup."""

import math

import pytest

import conic
from conic import _cores

V1 = {"cpu.cfs_quota_us": "150000\n", "cpu.cfs_period_us": "100000\n"}
NO_V1 = V1 | {"cpu.cfs_quota_us": "-1\n"}


@pytest.mark.parametrize(
    ("cgroup", "root", "files", "expected"),
    [
        ("0::/", "/", {"": {"cpu.max": "200000 100000\n"}}, 2),
        ("0::/", "/", {"": {"cpu.max": "max 100000\n"}}, math.inf),
        ("0::/a/b", "/", {"a": {"cpu.max": "1 2"}, "a/b": {"cpu.max": "3 1"}}, 0.5),
        ("0::/a/b", "/", {"a": {"cpu.max": "max 1"}, "c": {"cpu.max": "3 1"}}, math.inf),
        ("0::/../a", "/", {"": {"cpu.max": "3 1"}}, 3),
        ("3:cpuset:/c\n2:cpu,cpuacct:/a/b", "/", {"": NO_V1, "a": V1, "a/b": NO_V1}, 1.5),
        ("2:cpu:/docker/1f/job", "/docker/1f", {"": NO_V1, "job": V1}, 1.5),
        ("2:cpu:/", "/docker/1f", {"": V1}, 1.5),
        ("0::/", "/", {"": {"cpu.max": "1 0"}}, math.inf),
        ("nonsense", "/", {"": V1}, math.inf),
    ],
)
def test_the_least_quota_of_the_cgroups_counts(tmp_path, cgroup, root, files, expected):
    for folder, contents in files.items():
        (tmp_path / "c groups" / folder).mkdir(parents=True, exist_ok=True)
        for name, text in contents.items():
            (tmp_path / "c groups" / folder / name).write_text(text)
    kind = "cgroup2" if cgroup.startswith("0") else "cgroup"
    mount = rf"37 36 0:33 {root} {tmp_path}/c\040groups rw shared:9 - {kind} cgroup rw"
    (tmp_path / "mountinfo").write_text(f"1 0 8:1 / / rw - ext4 /dev/sda1 rw\n{mount}\n")
    (tmp_path / "cgroup").write_text(cgroup + "\n")
    assert _cores.quota(tmp_path) == expected


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert _cores.quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "cores"), [(0.2, 1), (2.5, 3), (64, 8), (math.inf, 8)])
def test_the_cores_are_the_fewer_of_affinity_and_quota(monkeypatch, quota, cores):
    monkeypatch.setattr(_cores.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(_cores, "quota", lambda _: quota)
    assert conic.usable_cores() == cores
