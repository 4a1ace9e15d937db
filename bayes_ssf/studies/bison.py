"""The paper's Table 3: its movement from the real collar, and all of it from a simulated bison."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.landscape.rasters import Raster
from bayes_ssf.data.tracks.reading import read_track
from bayes_ssf.data.tracks.steps import make_steps
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.inference.estimates import fit_em
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.sampling import posterior, sample
from bayes_ssf.model.model import Model
from bayes_ssf.settings.file import settings_from
from bayes_ssf.settings.fitting import Settings
from bayes_ssf.settings.model import DEFAULT_FORMULA
from bayes_ssf.simulate.habitat import simulate_track
from bayes_ssf.store.atomic import staged
from bayes_ssf.store.tables import write_csv
from bayes_ssf.studies import published
from bayes_ssf.studies.replicates import Journal, replicate

N_STEPS, _STEP_UNIT = 3071, 100
_TRUTH = published.first_of(published.TABLE_3)
_CLASSES = {0: "conifer", 1: "water", 2: "deciduous", 3: "meadow", 4: "road"}
_CELLS, _CELL = 400, 30.0
_TRACK_FILE, _COVER_FILE = "demo_track.csv", "demo_cover.tif"


def _land_cover(rng: np.random.Generator) -> Raster:
    """12 km of conifer forest with stands of deciduous trees, lakes, meadows and winding roads."""

    def patches(cells_across: float, share: float) -> np.ndarray:
        field = gaussian_filter(rng.normal(size=(_CELLS, _CELLS)), cells_across)
        return np.asarray(field > np.quantile(field, 1 - share))

    cover = np.zeros((_CELLS, _CELLS))
    for code, size, share in ((2, 5, 0.3), (1, 5, 0.1), (3, 3, 0.1)):
        cover[patches(size, share)] = code
    along = np.arange(_CELLS)
    for view in (cover, cover.T):
        for middle in np.array([0.2, 0.5, 0.8]) * _CELLS:
            course = middle + 15 * np.sin(along / rng.uniform(30, 60) + rng.uniform(0, 2 * np.pi))
            view[np.abs(along[:, None] - course) < 0.8] = 4
    return Raster(cover, extent=(0, 0, _CELLS * _CELL, _CELLS * _CELL), names=_CLASSES, reference="conifer")


def simulate_bison(n_steps: int = N_STEPS, *, seed: Any = None) -> tuple[Track, Raster]:
    """An hourly track with the values of the paper's Table 3, and the generated land cover that it walked on.

    Examples
    --------
    >>> track, cover = simulate_bison(seed=1)
    >>> choices = make_choices(make_steps(track, step_unit=100), rasters={"cover": cover})
    """
    rng = np.random.default_rng(seed)
    cover = _land_cover(rng)
    selection = {term: published.by_state(_TRUTH, term) for _, term in _TRUTH if term.startswith("cover")}
    movement = published.movement(_TRUTH, _STEP_UNIT)
    return simulate_track(n_steps, rasters={"cover": cover}, selection=selection, seed=rng, **movement), cover


def simulated_model(n_steps: int, seed: Any) -> Model:
    return model_of(*simulate_bison(n_steps, seed=seed))


def model_of(track: Track, cover: Raster) -> Model:
    return Model(f"{DEFAULT_FORMULA} + cover", make_choices(make_steps(track, step_unit=_STEP_UNIT), {"cover": cover}))


def beside_truth(fit: Fit) -> pd.DataFrame:
    table = published.framed({"true": _TRUTH}).join(published.as_published(fit))
    return table.assign(inside=table["true"].between(table["lower"], table["upper"])).reset_index()


def _simulated_bison(seed: int, number: int, n_steps: int) -> list[dict[str, Any]]:
    fit = posterior(simulated_model(n_steps, seed + number), seed=seed + number, pointwise=False)
    return list(beside_truth(fit).assign(seed=seed + number, converged=fit.converged).to_dict("records"))


def recover_bison(
    n_replicates: int = 1,
    *,
    n_steps: int = N_STEPS,
    seed: int = 1,
    executor: Executor | None = None,
    journal: Journal = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit simulated bison by NUTS: a row for each seed and true value, and whether it is ``inside`` its interval.

    The other parameters are those of ``reproduce_simulation``.

    Examples
    --------
    >>> recover_bison(10).groupby("seed")["inside"].sum()
    """
    results = replicate(_simulated_bison, n_replicates, seed, executor, journal, progress, n_steps=n_steps)
    return pd.DataFrame([row for rows in results for row in rows])


def reproduce_bison(collar: Any, *, seed: int = 1, progress: bool = True) -> pd.DataFrame:
    """Table 3's movement rows from the real collar file, by EM with 500 uniform controls and by NUTS.

    The paper's land cover is not public, so these fits have none. As in the paper, every pair of fixes from November
    2013 to April 2014 is a step.

    Examples
    --------
    >>> reproduce_bison("1045a.csv")
    """
    steps = make_steps(read_track(collar, start="2013-11-01", before="2014-05-01"), "none", step_unit=_STEP_UNIT)
    fits: dict[str, Fit] = {
        "em_uniform": fit_em(Model(DEFAULT_FORMULA, make_choices(steps, controls="uniform", seed=seed)), seed=seed),
        "nuts_lattice": sample(
            Model(DEFAULT_FORMULA, make_choices(steps)), seed=seed, pointwise=False, progress=progress
        ),
    }
    table = published.framed(
        {"published": _TRUTH, "published_sd": {key: row[1] for key, row in published.TABLE_3.items()}}
    )
    for name, fit in fits.items():
        table[[name, f"{name}_sd"]] = published.as_published(fit)[["estimate", "sd"]]
    return table.dropna().reset_index().assign(n_steps=len(steps))


def write_inputs(track: Track, cover: Raster, folder: Path) -> Settings:
    """Write the simulated track and land cover, and return the settings that make ``model_of`` them."""
    import rasterio

    place = {"width": _CELLS, "height": _CELLS, "transform": rasterio.Affine(_CELL, 0, 0, 0, -_CELL, _CELLS * _CELL)}
    with staged(folder) as draft, rasterio.MemoryFile() as memory:
        write_csv(track.fixes[["animal", "time", "x", "y"]], draft / _TRACK_FILE)
        with memory.open(driver="GTiff", count=1, dtype="uint8", compress="deflate", **place) as file:
            file.write(cover.source.astype("uint8"), 1)
        (draft / _COVER_FILE).write_bytes(memory.read())
    return settings_from(
        {
            "files": str(folder / _TRACK_FILE),
            "crs": "metres",
            "step_unit": _STEP_UNIT,
            "raster": {"cover": str(folder / _COVER_FILE)},
            "classes": {"cover": ",".join(f"{code}:{name}" for code, name in _CLASSES.items())},
            "categorical": {"cover": cover.reference},
            "formula": f"{DEFAULT_FORMULA} + cover",
        }
    )
