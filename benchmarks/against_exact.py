"""The default posterior beside that of the exact sampler, in the exact one's sds.

python benchmarks/against_exact.py DATA [zebra] [deer] [fishers] [roe] [herd] [--draws N]
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import study

import bayes_ssf as ssf
from bayes_ssf.model.emissions import choice_sets

MOVEMENT = "log(step) + I(-step) + cos(turn)"


def zebra(data: Path) -> ssf.Model:
    steps = ssf.make_steps(ssf.read_track(data / "zebra/zebra.csv", crs="EPSG:32735"), step_unit=1000)
    choices = ssf.make_choices(steps, {"veg": ssf.Raster(data / "zebra/vegetation.tif", categorical=True)})
    return ssf.Model(f"{MOVEMENT} + veg", choices, transition_formula="cos(2*pi*hour/24) + sin(2*pi*hour/24)")


def deer(data: Path) -> ssf.Model:
    steps = ssf.make_steps(ssf.read_track(data / "deer/deer.csv", crs="EPSG:3035"), "6h", "10min", 1000)
    return ssf.Model(f"{MOVEMENT} + forest", ssf.make_choices(steps, {"forest": data / "deer/forest.tif"}))


def fishers(data: Path) -> ssf.Model:
    steps = ssf.make_steps(ssf.read_track(data / "fisher/fisher.csv", crs="EPSG:5070"), "30min", "5min", 100)
    choices = ssf.make_choices(steps, {"elevation": data / "fisher/elevation.tif"})
    return ssf.Model(f"({MOVEMENT} + scale(elevation) | animal)", choices)


def roe(data: Path) -> ssf.Model:
    """Most of its 20 classes of cover are rare."""
    track = ssf.read_track(sorted(data.glob("roe/GSM*.csv")), deployments=data / "roe/deployments.csv")
    rasters = {"cover": ssf.Raster(data / "roe/corine06.tif", categorical=True), "elevation": data / "roe/srtm_dem.tif"}
    return ssf.Model(f"{MOVEMENT} + cover + scale(elevation)", ssf.make_choices(ssf.make_steps(track), rasters))


def herd(_: Path) -> ssf.Model:
    with tempfile.TemporaryDirectory() as name:
        study.write(folder := Path(name), 6, 1000)
        steps = ssf.make_steps(ssf.read_track(folder / "fixes.csv", crs=study.CRS), step_unit=100)
        choices = ssf.make_choices(steps, {"green": folder / "green.tif"}, n_controls=88)
        return ssf.Model(f"({MOVEMENT} + green | animal)", choices)


def compare(name: str, model: ssf.Model, draws: int) -> None:
    post, exact = (
        ssf.sample(model, draws=draws, seed=1, progress=False, exact_likelihood=forced) for forced in (False, True)
    )
    ours, theirs = (fit.summary().query("parameter != 'mean_turn'") for fit in (post, exact))
    apart = (ours["estimate"] - theirs["estimate"]).abs() / theirs["sd"]
    noise = np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    table = pd.DataFrame({"apart": apart, "beyond": apart - 2 * noise, "sd": (ours["sd"] / theirs["sd"] - 1).abs()})
    about = post.idata["sample_stats"].attrs
    print(
        f"{name}: {len(model.choices):,} steps, {len(table)} rows. Means are within {table['apart'].max():.3f} sd "
        f"({table['beyond'].max():.3f} beyond 2 Monte Carlo errors). Sds are within {table['sd'].max():.1%}, median "
        f"{table['sd'].median():.1%}. Sampled: {about['likelihood']}, error {about['expansion_error']:.3f}, "
        f"{about['share_of_steps_exact']:.0%} exact, reweighted {about['reweighted']}. R-hat "
        f"{post.diagnostics['max_r_hat']:.3f} and {exact.diagnostics['max_r_hat']:.3f}.",
        flush=True,
    )
    if len(wide := ours[table["sd"] > 0.07]):
        print(wide[["parameter", "state", "term", "sd", "ess_bulk"]].assign(exact_sd=theirs["sd"]).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.SSFWarning)
    choice_sets._FEWEST_TO_EXPAND = 0  # or the deer would be too short to try
    cases = {case.__name__: case for case in (zebra, deer, fishers, roe, herd)}
    for name in options.cases or cases:
        compare(name, cases[name](options.data), options.draws)
