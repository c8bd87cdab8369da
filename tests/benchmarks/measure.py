"""How every benchmark measures and reports: both sides in one run, repeated, by the median."""

import gc
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

REPEATS = 3


def elapsed(call, *arguments):
    started = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started


def seconds(work):
    """For long work, which should not pay for the garbage of the trial before."""
    gc.collect()
    return elapsed(work)


def peak_mb(pid="self"):
    """A process's largest resident size. `getrusage` would count its parent's too."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def apart(work, *arguments):
    """In a new process, so that its memory can be measured."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def median_of_each(trial, repeats=REPEATS):
    """Repeat a trial that returns several figures, and give the median of each."""
    results = [trial() for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def medians(*trials, repeats=REPEATS):
    """Call the trials in turn, `repeats` times over, and give the median of what each returns."""
    return median_of_each(lambda: [trial() for trial in trials], repeats)


def report(what, figure, *, at_most=None, at_least=None, detail=""):
    verdict = ""
    if at_most is not None:
        verdict = f"  [at most {at_most:,}: {'met' if figure <= at_most else 'MISSED'}]"
    if at_least is not None:
        verdict = f"  [at least {at_least:,}: {'met' if figure >= at_least else 'MISSED'}]"
    print(f"{what}: {figure:,.2f}{verdict}  {detail}".rstrip(), flush=True)
