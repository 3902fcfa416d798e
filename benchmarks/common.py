"""Data that compresses like the real thing, and the means to measure time and memory."""

import ctypes
import multiprocessing
import os
import re
import statistics
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
import made_up

import geotiff_profiles as gp

WORKERS = 2
MB = 1e6


def mosaic(make, down, across, side=2048):
    """No two parts are alike, and none needs more than a little memory to make."""
    rows = [[make((side, side), 2 * (r * across + c)) for c in range(across)] for r in range(down)]
    return np.concatenate([np.concatenate(row, axis=1) for row in rows])


def orthoimage():
    return mosaic(made_up.orthoimage, 4, 4)  # 201 MB


def terrain():
    return mosaic(made_up.terrain, 3, 4)  # 201 MB


def speckle():
    return mosaic(made_up.speckle, 4, 5)  # 168 MB


class Repeated:
    """A raster of any size that repeats a small one, and takes no memory of its own."""

    def __init__(self, pattern, rows, cols):
        self.pattern, self.dtype = pattern, pattern.dtype
        self.shape = (rows, cols, *pattern.shape[2:])

    def __getitem__(self, key):
        rows, cols = (np.arange(side.start, side.stop) for side in key[:2])
        return self.pattern.take(rows, 0, mode="wrap").take(cols % self.pattern.shape[1], 1)


def placed(profile=gp.DGIWG108):
    return gp.GeoTiffBuilder(profile).georeference(32631, upper_left=(5e5, 54e5), pixel_size=0.5)


def in_turn(jobs, rounds, before=lambda: None):
    """Each job's median time. They take turns, so that a slow moment falls on all alike."""
    times = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            before()
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(values) for name, values in times.items()}


def resident(field="VmHWM"):
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def apart(job, *arguments):
    """The job's result, from a process of its own."""
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    process = context.Process(target=lambda: results.put(job(*arguments)))
    process.start()
    process.join()
    if process.exitcode:
        raise RuntimeError("the measured job failed")
    return results.get()


def peak(job):
    """Seconds, seconds of user CPU, and resident bytes beyond those held at the start."""

    def measure():
        ctypes.CDLL(None).malloc_trim(0)  # or the job would reuse freed pages unseen
        Path("/proc/self/clear_refs").write_text("5")
        before, start = resident("VmRSS"), time.perf_counter()
        job()
        return time.perf_counter() - start, os.times().user, resident() - before

    os.sync()  # or this job would wait for the last one's pages
    return apart(measure)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")
