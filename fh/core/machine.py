"""The cores and memory that this process may use."""

import os
import platform
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from fh.core.ceilings import check_count
from fh.core.errors import InputError

Value = TypeVar("Value")

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def count_threads(threads: int | None) -> int:
    """`threads`, or else FH_THREADS, or else every core that this process may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("FH_THREADS", cores or 1) if threads is None else threads
    if isinstance(wanted, str) and re.fullmatch(r"[0-9]{1,20}", wanted):
        wanted = int(wanted)
    return check_count("threads (or FH_THREADS, or workers)", wanted, kind="threads")


@cache
def blas() -> ThreadpoolController:
    """`blas().limit(limits=1)` keeps linear algebra to the thread that calls it."""
    return ThreadpoolController()


@cache
def pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process gets its own."""
    return ThreadPoolExecutor(threads, "fh")


def each(function: Callable[[int], Value], count: int, threads: int) -> list[Value]:
    """`function` of 0 … count - 1, each on one thread, so that `threads` changes no result."""
    with blas().limit(limits=1):
        return share_out(function, count, threads)


def share_out(function: Callable[[int], Value], count: int, threads: int) -> list[Value]:
    """`each` for a function that does no linear algebra, which saves limiting its threads.

    Each thread, the caller's too, takes the next index as it comes free. If several calls fail,
    the error is that of the lowest index.
    """
    indices = iter(range(count))
    results: dict[int, Value] = {}
    errors: dict[int, BaseException] = {}

    def drain() -> None:
        for index in indices:
            try:
                results[index] = function(index)
            except BaseException as error:
                errors[index] = error
            if errors:
                return

    helpers = [pool(threads - 1, os.getpid()).submit(drain) for _ in range(min(threads, count) - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():  # one that never started may be queued behind this very call
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(count)]


def memory_limit() -> float:
    """Bytes available: FH_MEMORY_GB if set, or else free memory within the container's limit."""
    if (given := os.environ.get("FH_MEMORY_GB")) is not None:
        if not re.fullmatch(r"\d*\.?\d+(e[+-]?\d+)?", given):
            raise InputError(f"FH_MEMORY_GB is {given!r}. Give a number of gigabytes, such as 8.")
        return float(given) * 1e9
    import psutil

    limits = [Path(name).read_text().strip() for name in _CGROUP_LIMITS if os.path.exists(name)]
    free = [psutil.virtual_memory().available, *(int(x) for x in limits if x.isdigit())]
    process = psutil.Process()
    if hasattr(process, "rlimit") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(cap - process.memory_info().vms)  # batch systems set this one
    return min(free)


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than there are."""
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{what} would need about {needed / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB. {remedy}"
        )


def hardware() -> str:
    """The processor and the number of cores, to state beside a timing.

    Virtual machines give several generations one name, so LLVM's name for it is added.
    """
    from llvmlite.binding import get_host_cpu_name

    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists() and (match := re.search(r"model name\s*: (.*)", info.read_text())):
        name = match[1]
    return f"{name} ({get_host_cpu_name()}), {os.cpu_count()} cores"
