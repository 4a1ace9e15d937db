"""Write a small fit of each kind in the current format. Run it once for each new format version; files of earlier
versions are never rewritten, since they stand for what users have saved."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from bayes_ssf.store.saving import FORMAT_VERSION

MOVEMENT = "log(step) + I(-step) + cos(turn)"
SAMPLER = {"draws": 10, "tune": 50, "chains": 2, "seed": 1, "progress": False}


def fits() -> dict:
    rng, extent = np.random.default_rng(0), (500_000, 5_000_000, 502_000, 5_002_000)
    rasters = {
        "cover": ssf.Raster(rng.choice(2, (20, 20)), extent=extent, names={0: "wood", 1: "meadow"}, crs="EPSG:32613"),
        "height": ssf.Raster(rng.normal(size=(20, 20)), extent=extent, at="along", points=3),
    }
    movement = {"mean_step": [30, 300], "gamma_shape": 3, "kappa": [-1, 1], "transition": [[0.8, 0.2], [0.2, 0.8]]}
    steps = ssf.make_steps(ssf.simulate_track(30, n_animals=3, rasters=rasters, seed=1, **movement), step_unit=100)
    targets = {"den": (501_000, 5_001_000), "meadow": ssf.NearestCell("cover", "meadow")}
    habitat = ssf.Model(
        f"{MOVEMENT} + cover + shared(ns(height, 2)) + cos(to_den) + shared(scale(dist_meadow))",
        ssf.make_choices(steps, rasters, targets, n_controls=7),
        transition_formula="cos(2*pi*hour/24)",
        priors={"cover": ssf.Normal(0, 1)},
    )
    herd = ssf.Model(
        f"{MOVEMENT} + (cos(turn) | animal)", ssf.make_choices(steps, n_controls=7), transition_formula="(1 | animal)"
    )
    table = pd.DataFrame({"step_id_": np.arange(40).repeat(4), "case_": np.tile([1, 0, 0, 0], 40)})
    table = table.assign(sl_=rng.gamma(2, 50, 160), ta_=rng.uniform(-3, 3, 160), soil=rng.choice(["clay", "sand"], 160))
    imported = ssf.read_choices(table, tentative_gamma=(2, 50), tentative_kappa=0)
    remembering = ssf.make_choices(steps, n_controls=7, memory=ssf.Memory(100, "1d", "3h"))
    fixes = ssf.simulate_track(40, n_animals=4, seed=2, **movement)
    state = fixes.extras["true_state"].fillna(1).to_numpy(float)
    fixes = fixes.fixes.drop(columns="run").assign(
        activity=rng.normal(state),
        seen=np.where(rng.random(len(state)) < 0.3, np.where(state == 1, "rest", "go"), None),
    )
    fixes["half"] = np.where(fixes.groupby("animal").cumcount() < 20, "early", "late")
    watched = ssf.make_choices(ssf.make_steps(ssf.read_track(fixes, "metres")), n_controls=7)
    return {
        "em_behaviour": ssf.fit_em(ssf.Model(MOVEMENT, watched, streams={"activity": "normal"}, known="seen"), seed=1),
        "em_groups": ssf.fit_em(ssf.Model(MOVEMENT, watched, by="half", state_names=["slow", "fast"]), seed=1),
        "nuts_habitat": ssf.sample(habitat, **SAMPLER),
        "nuts_herd": ssf.sample(herd, pointwise=False, **SAMPLER),
        "em_table": ssf.fit_em(ssf.Model("sl_ + log(sl_) + cos(ta_) + soil", imported, 1), seed=1),
        "em_herd": ssf.fit_em(herd, seed=1),
        "map_memory": ssf.fit_map(ssf.Model(f"{MOVEMENT} + familiarity", remembering, 1), seed=1),
        "map_walk": ssf.fit_map(ssf.RandomWalk(steps), seed=1),
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    folder.mkdir()
    for name, fit in fits().items():
        states = ssf.decode(fit)
        ssf.save(fit, folder / f"{name}.nc")
        fit.summary().to_csv(folder / f"{name}.summary.csv", index=False, float_format="%.8g")
        np.savetxt(folder / f"{name}.states.txt", states["probability"], "%.5f")
