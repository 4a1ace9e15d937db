"""A simulated study as a user would hold it: one table of fixes and three rasters. Eight terms all vary by animal.

python benchmarks/study.py FOLDER N_ANIMALS [N_STEPS]
"""

import sys
from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import gaussian_filter

import bayes_ssf as ssf

CRS, CELL, N_CELLS = "EPSG:32612", 50, 1200
ARGUMENTS = (
    f"fixes.csv --crs {CRS} --step-unit 100 --raster cover=cover.tif --categorical cover=1 --raster height=height.tif "
    "--raster green=green.tif --formula (log(step)+I(-step)+cos(turn)+cover+height+green|animal)"
)
SELECTION = {
    "cover[2]": [0.5, -0.3],
    "cover[3]": [-0.4, 0.6],
    "cover[4]": [0.2, 0.3],
    "height": [0, -0.3],
    "green": [0.5, 0.1],
}


def write(folder: Path, n_animals: int, n_steps: int = 5000) -> None:
    rng = np.random.default_rng(1)
    fields = [gaussian_filter(rng.normal(size=(N_CELLS, N_CELLS)), width) for width in (1.5, 3, 1.5)]
    cover, height, green = (field / field.std() for field in fields)
    place = rasterio.Affine(CELL, 0, 470_000, 0, -CELL, 5_030_000)
    layers = {"cover": 1 + np.digitize(cover, [-0.5, 0.1, 0.8]), "height": height, "green": green}
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in layers.items():
        with rasterio.open(folder / f"{name}.tif", "w", "GTiff", N_CELLS, N_CELLS, 1, CRS, place, "float32") as file:
            file.write(values.astype(np.float32), 1)

    def by_animal(means: list[float], sd: float) -> np.ndarray:
        return rng.normal(means, sd, (n_animals, 2))

    track = ssf.simulate_track(
        n_steps,
        n_animals=n_animals,
        mean_step=np.exp(by_animal(np.log([40, 300]), 0.15)),
        gamma_shape=np.exp(by_animal(np.log([1.5, 2]), 0.1)),
        kappa=by_animal([-0.3, 1], 0.15),
        transition=[[0.9, 0.1], [0.2, 0.8]],
        rasters={name: ssf.Raster(folder / f"{name}.tif", categorical=name == "cover") for name in layers},
        selection={name: by_animal(means, 0.2) for name, means in SELECTION.items()},
        seed=1,
    )
    track.fixes[["animal", "time", "x", "y"]].to_csv(folder / "fixes.csv", index=False, float_format="%.3f")


if __name__ == "__main__":
    write(Path(sys.argv[1]), *map(int, sys.argv[2:]))
