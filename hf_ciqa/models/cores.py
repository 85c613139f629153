"""Chooses the number of threads, respecting container CPU limits and forks."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, cpu_quota() or allowed)


def thread_count() -> int:
    """The usable cores, limited by OMP_NUM_THREADS, which launchers set to each process's share."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(asked), usable_cores()) if asked.isdecimal() and int(asked) else usable_cores()


@cache
def cpu_quota() -> int | None:
    """The CPU limit of `docker --cpus` or Kubernetes, in cores. Such a limit leaves all cores visible."""
    quotas = []
    for folder in _control_groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # Without a limit, it is "max" or -1.
                granted, period = (int(word) for name in names for word in (folder / name).read_text().split())
                if granted > 0 and period > 0:
                    quotas.append(math.ceil(granted / period))
    return min(quotas, default=None)


def _control_groups() -> Iterator[Path]:
    """Yield this process's cgroup folders (v1 and v2) and their parents. A container sees its own as the root."""
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(group.lstrip("/"))
                for root in {controllers, controllers and "cpu"}:
                    yield from (_CGROUPS / root / each for each in (own, *own.parents))


def configure_torch_threads() -> None:
    """Limit torch's threads to the CPU quota unless the environment sets a count, and make forking safe."""
    import torch

    is_chosen = os.environ.get("OMP_NUM_THREADS") or os.environ.get("MKL_NUM_THREADS")
    if not is_chosen and (quota := cpu_quota()) and quota < torch.get_num_threads():
        torch.set_num_threads(quota)
    _use_one_thread_after_forks()


@cache
def _use_one_thread_after_forks() -> None:
    """A forked child would hang waiting for OpenMP threads that it lacks. DataLoader workers do the same."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: sys.modules["torch"].set_num_threads(1))
