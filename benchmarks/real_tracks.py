"""What ``analyse`` makes of eight real tracks, by EM, and whether its decisions depend on the seed.

python benchmarks/real_tracks.py DATA [TRACK...] [--seeds N]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ssf as ssf


def four_elk(data: Path) -> dict:
    fixes = pd.read_csv(data / "elk/elk.csv.gz")
    is_chosen = fixes["individual.local.identifier"].isin(["YL15", "YL25", "YL29", "YL80"])
    return {"track": fixes[is_chosen], "interval": "2h"}


TRACKS = {
    "roe": lambda data: {
        "track": ssf.read_track(sorted(data.glob("roe/GSM*.csv")), deployments=data / "roe/deployments.csv")
    },
    "red_deer": lambda data: {"track": data / "red_deer/gps.csv"},
    "deer": lambda data: {
        "track": ssf.read_track(data / "deer/deer.csv", crs="EPSG:3035"),
        "rasters": {"forest": data / "deer/forest.tif"},
    },
    "pronghorn": lambda data: {
        "track": ssf.read_track(data / "pronghorn/pronghorn.csv", crs="EPSG:32612"),
        "interval": "2h",
    },
    "elk": four_elk,
    "zebra": lambda data: {
        "track": ssf.read_track(data / "zebra/zebra.csv", crs="EPSG:32735"),
        "rasters": {"veg": ssf.Raster(data / "zebra/vegetation.tif", categorical=True)},
    },
    "bison": lambda data: {"track": data / "bison/1045a.csv"},
    "fishers": lambda data: {"track": ssf.read_track(data / "fisher/fisher.csv", crs="EPSG:5070"), "interval": "10min"},
}


def describe(name: str, arguments: dict, seeds: list[int]) -> None:
    fits = [ssf.analyse(**arguments, method="em", seed=seed, progress=False) for seed in seeds]
    decisions = [tuple(fit.analysis["decisions"][["change", "outcome"]].itertuples(index=False)) for fit in fits]
    print(f"{name}: {len(set(decisions))} set of decisions under {len(seeds)} seeds")
    print("    taken:", "; ".join(change for change, outcome in decisions[0] if outcome == "taken"))
    for seed, fit in zip(seeds, fits, strict=True):
        cautions = [*fit.model.record.cautions, *fit.cautions]
        means, serious = fit.mean_steps_taken, sorted({each.code for each in cautions if each.serious})
        ratio = min(means[1:] / means[:-1], default=np.nan)
        print(f"    seed {seed}: steps {means.round()} m, least ratio {ratio:.1f}, serious {serious}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tracks", nargs="*")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ssf.SSFWarning)
    seeds = np.random.default_rng().integers(1_000_000, size=options.seeds).tolist()
    for name in options.tracks or TRACKS:
        describe(name, TRACKS[name](options.data), seeds)
