"""What ``gaps="use"`` costs for each step used, against the default, from the fixes to the fit.

python benchmarks/gaps.py 1045a.csv
"""

import sys
import warnings
from functools import partial

import common

import bayes_ssf as ssf

METHODS = {"EM": ssf.fit_em, "NUTS": partial(ssf.sample, progress=False)}


def seconds_a_step(track: ssf.Track, gaps: str | None, method) -> float:
    def fit() -> int:
        choices = ssf.make_choices(ssf.make_steps(track, step_unit=100, gaps=gaps))
        method(ssf.Model("log(step) + I(-step) + cos(turn)", choices))
        return len(choices)

    fit()  # to compile
    n_steps, seconds, _ = common.timed(fit)
    return seconds / n_steps


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ssf.SSFWarning)
    common.describe_machine()
    track = ssf.read_track(sys.argv[1])
    for name, method in METHODS.items():
        default, use = (seconds_a_step(track, gaps, method) for gaps in (None, "use"))
        print(f"{name}: {use / default:.2f} times the default's {1000 * default:.2f} ms a step", flush=True)
