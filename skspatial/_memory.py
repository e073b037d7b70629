"""How much memory is free, on the machine and within any container's limit."""

import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import psutil

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
# The files of the limit and the usage, and the cache that the kernel can take back.
_VERSION_2 = "memory.max", "memory.current", "inactive_file"
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _control_groups() -> Iterator[Path]:
    """Yield this process's groups and their ancestors, any of which may set a limit."""
    own = [line.split(":", 2)[-1] for line in _text(OWN_CGROUPS).splitlines()]
    for name in {"", *own}:
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            yield from (CGROUP_ROOT / level, CGROUP_ROOT / "memory" / level)


def _headrooms() -> Iterator[int]:
    for folder in _control_groups():
        for limit_file, usage_file, cache_key in (_VERSION_2, _VERSION_1):
            if (limit := _text(folder / limit_file)).isdigit():
                words = _text(folder / "memory.stat").split()
                counters = dict(zip(words[::2], words[1::2], strict=False))
                used = int(_text(folder / usage_file) or 0)
                yield max(int(limit) - used + int(counters.get(cache_key, 0)), 0)


def available_memory() -> int:
    """Return the bytes that can be allocated without swapping or being killed."""
    return min([int(psutil.virtual_memory().available), *_headrooms()])


@lru_cache(maxsize=1)
def _recently_available(second: int) -> int:
    """Spare a loop of small fits from reading a dozen files for each."""
    return available_memory()


def affordable(wanted: int, share: float) -> int:
    """Return the bytes wanted for a buffer, or a share of what is free if less."""
    return min(wanted, int(share * _recently_available(int(time.monotonic()))))


def check_memory(n_bytes: float, what: str, fix: str) -> None:
    """Refuse work that needs more memory than is free."""
    if n_bytes > 2**26 and n_bytes > (free := available_memory()):
        raise MemoryError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. {fix}"
        )
