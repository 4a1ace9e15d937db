"""Forecasts of real animals, fitted without their last 30 days, against a kernel density of the earlier fixes.

python benchmarks/forecasts.py DATA [deer] [roe] [bison] [zebra]
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from bayes_ssf.analysis.space.densities import baseline_score, forecast_score
from bayes_ssf.analysis.space.onward import interval_of, last_rows, walk_on
from bayes_ssf.analysis.space.simulation import world_of

DAYS, N_WALKERS = 30, 400
FORMULA = "log(step) + I(-step) + cos(turn) + familiarity"


def tracks(data: Path, name: str) -> Iterator[tuple[str, ssf.Track, dict]]:
    if name == "deer":
        yield name, ssf.read_track(data / "deer/deer.csv", "EPSG:3035"), {"forest": data / "deer/forest.tif"}
    elif name == "zebra":
        cover = ssf.Raster(data / "zebra/vegetation.tif", reference=1)
        yield name, ssf.read_track(data / "zebra/zebra.csv", "EPSG:32735"), {"veg": cover}
    elif name == "roe":
        for file in sorted(data.glob("roe/GSM*.csv")):
            yield f"roe {file.stem}", ssf.read_track(file, deployments=data / "roe/deployments.csv"), {}
    else:
        for file in sorted(data.glob("bison/*.csv")):
            if np.ptp((track := ssf.read_track(file)).fixes["time"]) > pd.Timedelta(days=2 * DAYS):
                yield f"bison {file.stem}", track, {}


def scores(track: ssf.Track, rasters: dict) -> tuple[float, float]:
    """Mean log densities per square metre: of the forecast, and of the baseline."""
    fixes = track.fixes
    cut = fixes["time"].max() - pd.Timedelta(days=DAYS)
    is_earlier, places = (fixes["time"] <= cut).to_numpy(), (fixes["x"] + 1j * fixes["y"]).to_numpy()
    earlier = ssf.read_track(fixes.loc[is_earlier, ["animal", "time", "x", "y"]], track.crs)
    choices = ssf.make_choices(ssf.make_steps(earlier, step_unit=1000), rasters)
    fit = ssf.fit_map(model := ssf.Model(" + ".join([FORMULA, *rasters]), choices), seed=1)
    thetas = fit.uncertainty.spread_thetas(20).repeat(N_WALKERS // 20, axis=0)[None]
    rows, n_steps = np.array(list(last_rows(model).values())), round(DAYS * 86_400 / interval_of(model))
    [points] = walk_on(fit, world_of(model), rows, thetas, n_steps, 1)
    return forecast_score(points, places[~is_earlier]), baseline_score(places[is_earlier], places[~is_earlier])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ssf.SSFWarning)
    for species in sys.argv[2:] or ["deer", "roe", "bison", "zebra"]:
        for label, *inputs in tracks(Path(sys.argv[1]), species):
            print("{}: {:.2f}, baseline {:.2f}".format(label, *scores(*inputs)), flush=True)
