"""Timing and memory measurement for the benchmarks."""

import multiprocessing
import os
import platform
import re
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def print_machine():
    info = Path("/proc/cpuinfo")
    found = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    name = found[1] if found else platform.processor()
    print(f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}")


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def warm_seconds(work, repeats=5):
    """Return the median time of several calls, after one that is not timed."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


def spread(values, decimals=0):
    """Write the median of some rounds, and their range."""
    figures = statistics.median(values), min(values), max(values)
    return "{} ({} to {})".format(*(f"{value:.{decimals}f}" for value in figures))


def _with_peak(function, arguments):
    result = function(*arguments)
    status = Path("/proc/self/status").read_text()
    return result, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e9


def in_fresh_process(function, *arguments):
    """Return a call's result and its whole process's peak memory in GB (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()
