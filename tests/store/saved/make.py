"""Save a small fit with each feature: ``python -m tests.store.saved.make FOLDER``.

Run it once for each release and each new format, into a folder of that name. Existing folders are never rewritten,
since they stand for what users have saved.
"""

import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import bayes_ssf as ssf
from tests.helpers import COMMAND, MOVEMENT, UTM, write_raster

SAMPLER = {"draws": 10, "tune": 50, "chains": 2, "seed": 1, "progress": False}
EXTENT = (500_000, 5_000_000, 502_000, 5_002_000)
WALK = {"mean_step": [30, 300], "gamma_shape": 3, "kappa": [-1, 1], "transition": [[0.8, 0.2], [0.2, 0.8]]}
ROAD = shapely.LineString([(501_000, 4_990_000), (501_000, 5_010_000)])
BY_HOUR = "cos(2*pi*hour/24)"
COVER, HEIGHT = np.random.default_rng(0).choice(2, (20, 20)), np.random.default_rng(1).normal(size=(20, 20))


class Easting(ssf.Covariate):
    def measure(self, state, moves):
        return (moves.at()[0] - 501_000) / 1000


def cover(**options):
    return ssf.Raster(COVER, extent=EXTENT, names={0: "wood", 1: "meadow"}, crs=UTM, **options)


def collars():
    """Four animals, with a trait, a sensor and some steps that were watched."""
    rng, track = (
        np.random.default_rng(2),
        ssf.simulate_track(50, n_animals=4, rasters={"cover": cover()}, seed=2, **WALK),
    )
    state = track.extras["true_state"].fillna(1).to_numpy(float)
    seen = np.where(state == 1, "rest", np.where(rng.random(len(state)) < 0.5, "go", "not rest"))
    return track.fixes.drop(columns="run").assign(
        sex=lambda table: np.where(table["animal"] < "animal3", "F", "M"),
        activity=rng.gamma(3, state**2) * (rng.random(len(state)) > 0.1),
        warmth=rng.normal(state),
        seen=np.where(rng.random(len(state)) < 0.3, seen, None),
    )


def models():
    """By the name of the method and the features."""
    table, rng = collars(), np.random.default_rng(3)
    start, lossy = table["time"].min(), table[rng.random(len(table)) > 0.15]
    seasons = {"early": f"{start:%m-%d}", "late": f"{start + pd.Timedelta(days=1):%m-%d}"}

    def choices(fixes=table, *landscape, gaps=None, **options):
        steps = ssf.make_steps(ssf.read_track(fixes, UTM, seasons=seasons), "1h", step_unit=100, gaps=gaps)
        return ssf.make_choices(steps, *landscape, **{"n_controls": 7} | options)

    rasters = {"cover": cover(), "height": ssf.Raster(HEIGHT, extent=EXTENT, at="along")}
    targets = {"den": (501_000, 5_001_000), "meadow": ssf.NearestCell("cover", "meadow")}
    layers = {start.tz_localize(None) + pd.Timedelta(days=day): np.roll(HEIGHT, day) for day in range(4)}
    changing = {"green": ssf.Raster(layers, extent=EXTENT), "cover": cover(buffer=250)}
    herd = ssf.Model(f"{MOVEMENT} + (cos(turn) | animal)", choices(), transition_formula="(1 | animal)")
    sets = pd.DataFrame({"step_id_": np.arange(40).repeat(4), "case_": np.tile([1, 0, 0, 0], 40)})
    sets = sets.assign(sl_=rng.gamma(2, 50, 160), ta_=rng.uniform(-3, 3, 160), soil=rng.choice(["clay", "sand"], 160))
    return {
        "nuts_habitat": ssf.Model(
            f"{MOVEMENT} + cover + shared(ns(height, 2)) + cos(to_den) + shared(scale(dist_meadow))",
            choices(lossy, rasters, targets),
            transition_formula=BY_HOUR,
            timezone="America/Regina",
            priors={"cover": ssf.Normal(0, 1)},
        ),
        "nuts_herd": herd,
        "em_herd": herd,
        "nuts_behaviour": ssf.Model(
            MOVEMENT,
            choices(),
            streams={"activity": "gamma", "warmth": "normal"},
            known="seen",
            state_names=["rest", "go"],
        ),
        "nuts_memory": ssf.Model(f"{MOVEMENT} + familiarity", choices(memory=ssf.Memory(lag="3h"))),
        "nuts_held": ssf.Model(
            f"{MOVEMENT} + paced(step) + cover",
            choices(lossy, {"cover": cover()}),
            transition_formula="daily(hour, 1)",
            hold_states=True,
        ),
        "em_sexes": ssf.Model(MOVEMENT, choices(n_controls=20), by="sex", state_names=["slow", "fast"]),
        "map_seasons": ssf.Model(MOVEMENT, choices(), by="season", blocks=6),
        "map_roads": ssf.Model(f"{MOVEMENT} + decay(dist_road) + cross_road", choices(table, {}, {"road": ROAD})),
        "map_changing": ssf.Model(f"{MOVEMENT} + green + cover", choices(table, changing, controls="gamma", seed=1)),
        "map_gaps_used": ssf.Model(
            "lognormal(step) + sharp(turn) + log(step):log(previous_step)",
            choices(lossy.round({"x": -1, "y": -1}), gaps="use"),
            transition_formula="night",
        ),
        "map_own_covariate": ssf.Model(f"{MOVEMENT} + east", choices(covariates={"east": Easting()}), 3),
        "map_walk": ssf.RandomWalk(choices(lossy).steps, {"den": targets["den"]}, gaps="restart"),
        "em_table": ssf.Model(
            "sl_ + log(sl_) + cos(ta_) + soil", ssf.read_choices(sets, tentative_gamma=(2, 50), tentative_kappa=0), 1
        ),
    }


def write_folder_of_results(folder):
    """What the command writes, with every result that later commands add."""
    (folder / "results").mkdir()
    with contextlib.chdir(folder / "results"):
        collars().round(2).to_csv("collar.csv", index=False)
        write_raster("cover.tif", COVER.astype("uint8"), EXTENT[0], EXTENT[3], 100)
        habitat = (
            f"--raster cover=cover.tif --classes cover=0:wood,1:meadow --formula {MOVEMENT.replace(' ', '')}+cover"
        )
        for line in (
            f"fit collar.csv --crs {UTM} {habitat} --method em --n-controls 20 --no-report --out .",
            "map . --steps 10 --draws 2 --cell-size 400 --no-report",
            "forecast . --days 0.5 --walkers 8 --cell-size 400 --no-report",
            "corridors . --from 500500,5001000 --to 501500,5001000 --days 1 --walkers 80 --no-report",
            "validate . --no-report",
            "correct . --gps-error 3",
        ):
            subprocess.run([*COMMAND, *line.split()], check=True)
        # Settings name this machine's folders.
        fit = ssf.load(".")
        for stage in (fit.model, fit.model.choices, fit.model.choices.steps):
            stage.record.settings.clear()
        ssf.save(fit, "fit.nc")
        Path("settings.toml").unlink()
        for name in ("states.gpkg", "use.tif", "forecast.tif", "corridor.tif", "report.html"):  # these are never read
            Path(name).unlink(missing_ok=True)


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    methods = {"em": ssf.fit_em, "map": ssf.fit_map, "nuts": ssf.sample}
    for name, model in models().items():
        method = name.partition("_")[0]
        fit = methods[method](model, **SAMPLER if method == "nuts" else {"seed": 1})
        states = ssf.decode(fit)
        ssf.save(fit, folder / f"{name}.nc")
        fit.summary().to_csv(folder / f"{name}.summary.csv", index=False, float_format="%.8g")
        np.savetxt(folder / f"{name}.states.txt", states["probability"], "%.5f")
    if not folder.name.startswith("format"):
        write_folder_of_results(folder)
