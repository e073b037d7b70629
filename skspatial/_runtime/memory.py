"""How much memory is free, on the machine and within any limit on this process."""

import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import psutil

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
# Work that needs no more bytes than this is not worth a check.
_SMALL = 2**26


class _CgroupNames(NamedTuple):
    """A control group's files, and the counter of the cache that it can give back."""

    limit_file: str
    usage_file: str
    cache_counter: str


_VERSION_2 = _CgroupNames("memory.max", "memory.current", "inactive_file")
_VERSION_1 = _CgroupNames(
    "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
)


def _text(path: Path) -> str:
    """Return a file's text, or none if it cannot be read."""
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _control_groups() -> Iterator[Path]:
    """Yield this process's groups and their ancestors, any of which may set a limit."""
    # A line reads "number:controllers:path".
    own = [line.split(":", 2)[-1] for line in _text(OWN_CGROUPS).splitlines()]
    for name in {"", *own}:
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            yield CGROUP_ROOT / level
            yield CGROUP_ROOT / "memory" / level  # where version 1 keeps it


def _room_under_limits() -> Iterator[int]:
    """Yield the bytes that are left under each limit that a control group sets."""
    for folder in _control_groups():
        for names in (_VERSION_2, _VERSION_1):
            limit = _text(folder / names.limit_file)
            if not limit.isdigit():
                continue
            used = int(_text(folder / names.usage_file) or 0)
            words = _text(folder / "memory.stat").split()
            counters = dict(zip(words[::2], words[1::2], strict=False))
            cache = int(counters.get(names.cache_counter, 0))
            yield max(int(limit) - used + cache, 0)


def _room_under_ulimits() -> Iterator[int]:
    """Yield the bytes that are left under ``ulimit -v`` and ``ulimit -d``."""
    process = psutil.Process()
    if not hasattr(process, "rlimit"):  # only Linux and FreeBSD enforce them
        return
    used = process.memory_info()
    for resource, n_bytes in [
        (psutil.RLIMIT_AS, used.vms),
        (psutil.RLIMIT_DATA, used.data),
    ]:
        limit, _ = process.rlimit(resource)
        if limit != psutil.RLIM_INFINITY:
            yield max(limit - n_bytes, 0)


def available_memory() -> int:
    """Return the bytes that can be allocated without swapping or being killed."""
    free = int(psutil.virtual_memory().available)
    return min([free, *_room_under_limits(), *_room_under_ulimits()])


@lru_cache(maxsize=1)
def _recently_available(second: int) -> int:
    """Measure once a ``second``, or each small fit would read a dozen files."""
    return available_memory()


def affordable(wanted: int, share: float) -> int:
    """Return the bytes wanted for a buffer, or a share of what is free if less."""
    return min(wanted, int(share * _recently_available(int(time.monotonic()))))


def check_memory(n_bytes: float, what: str, fix: str) -> None:
    """Refuse work that needs more memory than is free.

    The error names ``what`` needs it, and ends with the sentence ``fix``.
    """
    if n_bytes <= _SMALL:
        return
    free = available_memory()
    if n_bytes > free:
        raise MemoryError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. {fix}"
        )
