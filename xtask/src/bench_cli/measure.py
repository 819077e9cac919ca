"""Runs one contender, and prints its elapsed seconds, CPU seconds and peak MiB.

The arguments are the kind of contender, its text, and the file that takes its rows.
"""

import os
import shlex
import sys
import time
from collections.abc import Callable

Figures = tuple[float, float, float]


def program(line: str, answer: str) -> Figures:
    started = time.perf_counter()
    # The child starts as a copy of this process, so its peak is never under about 10 MiB.
    child = os.fork()
    if child == 0:
        os.dup2(os.open(answer, os.O_WRONLY | os.O_CREAT), 1)
        words = shlex.split(line)
        os.execvp(words[0], words)
    _, status, usage = os.wait4(child, 0)
    seconds = time.perf_counter() - started
    if status != 0:
        sys.exit(f"exit status {os.waitstatus_to_exitcode(status)}")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit


def duckdb(query: str, answer: str) -> Figures:
    import duckdb

    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    connection.execute("SET preserve_insertion_order = false")
    copy = f"COPY ({query}) TO '{answer}' (FORMAT csv, DELIMITER '\t', HEADER false)"
    return in_this_process(lambda: connection.execute(copy))


def polars(expression: str, answer: str) -> Figures:
    import polars as pl

    def run() -> None:
        frame = eval(expression, {"pl": pl})
        frame.sink_csv(answer, separator="\t", include_header=False, engine="streaming")

    return in_this_process(run)


def in_this_process(work: Callable[[], object]) -> Figures:
    """Leaves out the time and the memory that it took to start Python and load the library."""
    idle, started, cpu = peak(), time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - started, time.process_time() - cpu, peak() - idle


def peak() -> float:
    """This process's most memory so far, where Linux tells."""
    try:
        with open("/proc/self/status") as status:
            return int(status.read().split("VmHWM:")[1].split()[0]) / 1024
    except FileNotFoundError:
        return float("nan")


kind, text, answer = sys.argv[1:]
print(*{"program": program, "duckdb": duckdb, "polars": polars}[kind](text, answer))
