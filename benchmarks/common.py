"""The problem that every benchmark solves, and how it is timed."""

import os
import platform
import random
import time
from pathlib import Path

import numpy as np

import bayes_ssf as ssf

FORMULA = "log(step) + I(-step) + cos(turn) + cover"


def paper_model(n_steps: int = 3071, n_controls: int = 500) -> ssf.Model:
    """The simulated bison at the paper's size: 3,071 steps x 501 choices x 7 terms, 2 states."""
    track, cover = ssf.simulate_bison(n_steps, seed=1)
    steps = ssf.make_steps(track, step_unit=100)
    return ssf.Model(FORMULA, ssf.make_choices(steps, {"cover": cover}, n_controls=n_controls))


def plain_arrays(model: ssf.Model) -> tuple[np.ndarray, np.ndarray]:
    """The design as anyone would hold it: ``x[step, choice, term]`` and ``offset[step, choice]``."""
    x, usable = model.structure.encoder.encode(model.choices.lookup(), np.isfinite(model.choices.offset))
    return np.ascontiguousarray(x.transpose(1, 2, 0)), np.where(usable, model.choices.offset, -1e4).astype(float)


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def in_turns(functions: dict, rounds: int = 15, repeats: int = 5) -> dict[str, float]:
    """Median seconds for each function. They take turns in a shuffled order, so that noise falls on all alike."""
    times = {name: [] for name in functions}
    for round_ in range(rounds):
        for name, function in random.Random(round_).sample(list(functions.items()), len(functions)):
            function()
            for _ in range(repeats):
                start = time.perf_counter()
                function()
                times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values)) for name, values in times.items()}


def timed(function, *arguments, **options):
    """The result, and the wall and processor seconds that it took."""
    wall, processor = time.perf_counter(), time.process_time()
    result = function(*arguments, **options)
    return result, time.perf_counter() - wall, time.process_time() - processor


def describe_machine() -> None:
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(": ")[2] for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    print(f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
