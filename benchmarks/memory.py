"""What familiarity costs: in the zebra's whole command, as the track grows, and in a forecast.

python benchmarks/memory.py DATA
"""

import sys
import tempfile
import warnings

import common
from against_release import JOBS, SHORT
from commands import HERE, fit

import bayes_ssf as ssf


def whole_commands(data: str) -> None:
    job = JOBS["zebra"].replace("+veg ", "+veg+familiarity ")
    fit(HERE, data, f"{job} {SHORT} --no-report")  # to fill the caches
    without, with_it = (fit(HERE, data, each) for each in (JOBS["zebra"], job))
    print(
        f"zebra: {with_it.seconds / without.seconds:.2f} times as long. Without {without.seconds:.1f} s, with {with_it}"
    )


def forecast(data: str) -> None:
    steps = ssf.make_steps(ssf.read_track(f"{data}/zebra/zebra.csv", "EPSG:32735"), step_unit=1000)

    def fitted() -> ssf.Posterior:
        choices = ssf.make_choices(steps, {"veg": ssf.Raster(f"{data}/zebra/vegetation.tif", reference=1)})
        model = ssf.Model(
            "log(step) + I(-step) + cos(turn) + veg + familiarity",
            choices,
            transition_formula="cos(2*pi*hour/24) + sin(2*pi*hour/24)",
        )
        with tempfile.TemporaryDirectory() as folder:
            ssf.write_results(post := ssf.sample(model, seed=1, progress=False), folder)
        return post

    post, fitting, _ = common.timed(fitted)
    forecasting = common.timed(ssf.forecast, post, 30)[1]
    print(f"forecast: {forecasting / fitting:.2f} of the fit's time. {forecasting:.1f} s and {fitting:.1f} s")


def scaling() -> None:
    """Of measuring it alone, for an animal held within a few kilometres, so that the past is never far away."""
    times = []
    for n_steps in (2000, 7000, 70_000):
        track = ssf.simulate_walk(n_steps, mean_step=200, targets={"den": (0, 0)}, attraction={"den": 0.2}, seed=1)
        choices = ssf.make_choices(ssf.make_steps(track), memory=ssf.Memory(50, "14d"))
        times.append(common.timed(ssf.Model, "log(step) + I(-step) + familiarity", choices, 1)[2])
    print(
        f"ten times the track: {times[2] / times[1]:.1f} times the processor's time. {times[1]:.1f} s and "
        f"{times[2]:.1f} s"
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ssf.SSFWarning)
    common.describe_machine()
    whole_commands(sys.argv[1])
    forecast(sys.argv[1])
    scaling()
