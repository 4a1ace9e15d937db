"""Write collar.csv, forest.tif and forest_cleared.tif for the tutorial, in the current folder.

The animal rests and travels by the hour, selects forest by 0.7 when it travels, and returns to where it has been.
"""

import numpy as np
import pandas as pd
import rasterio
from pyproj import Transformer
from scipy.ndimage import gaussian_filter

N_HOURS, N_CELLS, CELL, WEST, NORTH, CRS = 2400, 600, 50, 400_000, 5_930_000, "EPSG:32613"
rng = np.random.default_rng(1)
forest = gaussian_filter(rng.normal(size=(N_CELLS, N_CELLS)), 4) > 0
places, heading, travels = [N_CELLS * CELL * (0.5 - 0.5j)], 0.0, False

for hour in range(N_HOURS):
    by_night = np.cos(2 * np.pi * hour / 24)
    travels ^= rng.random() < 1 / (1 + np.exp(1.5 + (by_night if travels else -by_night)))
    headings = heading + rng.vonmises(0, 1.0 if travels else 0.1, 300)
    ends = places[-1] + rng.gamma(2, 150 if travels else 20, 300) * np.exp(1j * headings)
    liking = 0.7 * travels * forest[(-ends.imag // CELL).astype(int), (ends.real // CELL).astype(int)]
    if len(known := np.array(places[:-24])):
        fading = 0.5 ** (np.arange(len(known))[::-1] / (14 * 24))
        liking += 0.8 * np.log((1 + np.abs(ends[:, None] - known) ** 2 / 200**2) ** -2 @ fading)
    chosen = np.argmax(liking + rng.gumbel(size=300))
    places, heading = [*places, ends[chosen]], headings[chosen]

lon, lat = Transformer.from_crs(CRS, 4326, always_xy=True).transform(WEST + np.real(places), NORTH + np.imag(places))
times = pd.date_range("2021-05-01 06:00", periods=len(places), freq="h")
fixes = pd.DataFrame({"animal": "hind", "timestamp": times, "lon": lon.round(6), "lat": lat.round(6)})
fixes[rng.random(len(fixes)) > 0.05].to_csv("collar.csv", index=False)

cleared = forest.copy()
cleared[:, : int(np.median(np.real(places[-700:])) // CELL)] = False
for name, cells in (("forest", forest), ("forest_cleared", cleared)):
    grid = rasterio.Affine(CELL, 0, WEST, 0, -CELL, NORTH)
    with rasterio.open(f"{name}.tif", "w", "GTiff", N_CELLS, N_CELLS, 1, CRS, grid, "uint8") as file:
        file.write(cells.astype("uint8"), 1)
