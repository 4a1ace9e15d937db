"""Real collars, against numbers from independent implementations and from R."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from pyproj import Transformer
from rasterio.warp import calculate_default_transform, reproject

import bayes_ssf as ssf
from tests.helpers import MOVEMENT, errors_in_sd, estimates, rows

WINTER = ["--from", "2013-11-01", "--before", "2014-05-01", "--step-unit", 100]
BISON = {
    "none": (
        (3071, 1),
        [0.5048, 8.1415, -0.5064, -0.1576, 0.3800, 0.2966, 0.1399, 0.2480],
        [0.055, 0.461, 0.037, 0.041, 0.020, 0.051, 0.010, 0.019],
    ),
    "1h --tolerance 10min": (
        (2403, 41),
        [0.4719, 8.3627, -0.4991, -0.0950, 0.4668, 0.3711, 0.1180, 0.2637],
        [0.057, 0.495, 0.040, 0.058, 0.030, 0.065, 0.010, 0.023],
    ),
}


def with_leaving(fit, column="estimate"):
    return np.append(rows(fit, "beta")[column], rows(fit, "transition")[column].iloc[[1, 2]])


@pytest.mark.parametrize(
    ("interval", "method", "limit"), [("none", "nuts", 0.3), *((each, "em", 0.1) for each in BISON)]
)
def test_the_papers_bison(data, run, tmp_path, interval, method, limit, all_cores):
    options = [*WINTER, "--interval", *interval.split(), "--method", method, "--no-report"]
    assert run("fit", data / "bison/1045a.csv", *options, "--out", tmp_path)[0] == 0
    summary, about = pd.read_csv(tmp_path / "summary.csv"), json.loads((tmp_path / "fit.json").read_text())
    counts, expected, se = BISON[interval]
    assert (about["n_fixes"], about["n_steps"], about["n_segments"]) == (3073, *counts)
    assert [caution["code"] for caution in about["cautions"] if caution["weight"] == "serious"] == ["returns"]
    assert len(about["warnings"]) == 1
    assert np.abs((with_leaving(summary) - expected) / se).max() < limit
    np.testing.assert_allclose(with_leaving(summary, "sd"), se, rtol=0.15 if method == "nuts" else 0.08)
    if method == "nuts":
        assert about["converged"]


@pytest.mark.long
def test_em_finds_both_of_the_deers_optima_from_every_seed(deer):
    model = ssf.Model(MOVEMENT, ssf.make_choices(deer))
    for seed in range(20):
        optima = ssf.fit_em(model, seed=seed).optima
        np.testing.assert_allclose(optima.filter(like="mean_step")[:2], [[118.7, 802.6], [101.1, 459.0]], rtol=0.005)


def test_the_exact_walk_on_the_deer(deer):
    np.testing.assert_allclose(
        ssf.fit_em(ssf.RandomWalk(deer), seed=1).optima["loglik"][:2], [-1306.81, -1314.0733], atol=0.01
    )


def test_the_caribou_with_two_targets(data):
    steps = ssf.read_steps(data / "caribou/caribou.txt", heading="y", length="d")
    targets = {"cut": "xcut", "center": "xcenter"}
    assert ssf.fit_em(ssf.RandomWalk(steps, targets), seed=1).loglik == pytest.approx(-793.3221, abs=0.01)
    model = ssf.Model(
        "cos(turn) + cos(to_cut) + cos(to_center) + log(step) + I(-step)", ssf.make_choices(steps, targets=targets)
    )
    expected = [0.0256, 0.1460, 0.2592, 0.2594, 7.3724, 1.2576, 0.1661, 0.3645, -0.3520, 0.3251]
    se = [0.062, 0.070, 0.069, 0.077, 0.655, 0.332, 0.302, 0.300, 0.139, 0.091]
    assert np.abs((estimates(ssf.fit_em(model, seed=1), "beta") - expected) / se).max() < 0.15


AMT, HMMSSF = "sl_ + log(sl_) + cos(ta_) + forest", "step + log(step) + cos(angle) + forest"


@pytest.mark.parametrize(
    ("name", "formula", "loglik", "expected", "se"),
    [
        (
            "amt",
            AMT,
            -1779.3023,
            [5.706e-07, 0.037474, -0.364350, 0.487696],
            [1.3463e-04, 0.035855, 0.054242, 0.112103],
        ),
        ("hmmssf", HMMSSF, -2600.2554, [-2.10673, -1.22838, -0.17595, 0.52647], [0.13045, 0.03474, 0.05181, 0.10747]),
    ],
)
@pytest.mark.usefixtures("quick", "no_pictures")
def test_ready_tables_give_rs_clogit(data, run, tmp_path, name, formula, loglik, expected, se):
    options = ["--formula", formula, "--states", 1, "--method", "em", "--out", tmp_path]
    assert run("fit", data / f"deer/choices_{name}.csv", *options)[0] == 0
    beta = rows(pd.read_csv(tmp_path / "summary.csv"), "beta")
    assert np.abs((beta["estimate"] - expected) / se).max() < 0.01
    np.testing.assert_allclose(beta["sd"], se, rtol=0.01)
    assert json.loads((tmp_path / "fit.json").read_text())["loglik"] == pytest.approx(loglik, abs=1e-3)


def test_the_hmmssf_table_gives_hmmssfs_two_states(data):
    fit = ssf.fit_em(ssf.Model(HMMSSF, ssf.read_choices(data / "deer/choices_hmmssf.csv")), seed=1)
    assert fit.loglik == pytest.approx(-2554.0305, abs=1e-3)
    assert fit.model.record.dropped["controls_missing_value"] == 508
    expected = [-10.0268, -0.7514, -0.2813, 0.1597, -4.1871, 1.5227, 0.0622, 0.9167]
    assert errors_in_sd(fit, "beta", expected).max() < 0.01
    se = [1.4223, 0.0895, 0.0673, 0.1660, 0.6628, 0.6952, 0.1008, 0.1888]
    np.testing.assert_allclose(rows(fit, "beta")["sd"], se, rtol=0.01)


def test_the_hmmssf_table_with_switching_by_night(data):
    choices = ssf.read_choices(data / "deer/choices_hmmssf.csv", switch_lag=0)  # its night is at each step's start
    model = ssf.Model(HMMSSF, choices, transition_formula="night")
    fit = ssf.fit_em(model, seed=1)
    assert fit.loglik == pytest.approx(-2477.6753, abs=1e-3)
    assert errors_in_sd(fit, "beta", [-11.047, -0.7219, -0.2790, 0.0877, -3.7715, 0.9980, 0.0282, 0.9025]).max() < 0.01
    np.testing.assert_allclose(estimates(fit, "transition_beta"), [-1.5082, 1.6828, 1.4116, -3.4586], atol=2e-3)


def forest_model(steps, raster, n_states=1):
    return ssf.Model(f"{MOVEMENT} + forest", ssf.make_choices(steps, {"forest": raster}), n_states)


def test_the_deers_coordinate_systems_do_not_matter(data, deer, tmp_path):
    original = data / "deer/forest.tif"
    with rasterio.open(original) as source:
        size = {"dst_width": 3 * source.width, "dst_height": 3 * source.height}
        transform, width, height = calculate_default_transform(
            source.crs, "EPSG:4326", *source.shape[::-1], *source.bounds, **size
        )
        profile = {"crs": "EPSG:4326", "transform": transform, "width": width, "height": height, "nodata": 255}
        with rasterio.open(tmp_path / "lonlat.tif", "w", driver="GTiff", count=1, dtype="uint8", **profile) as target:
            reproject(rasterio.band(source, 1), rasterio.band(target, 1))
    table = pd.read_csv(data / "deer/deer.csv")
    lon, lat = Transformer.from_crs(3035, 4326, always_xy=True).transform(table["x_"], table["y_"])
    lonlat = ssf.make_steps(
        ssf.read_track(pd.DataFrame({"lon": lon, "lat": lat, "t": table["t_"]})), "6h", "10min", 1000
    )
    expected = estimates(ssf.fit_em(forest_model(deer, original), seed=1), "beta")
    assert errors_in_sd(ssf.fit_em(forest_model(lonlat, original), seed=1), "beta", expected).max() < 0.03
    # Resampling moves the forest's edge across a few fixes, each worth about 0.17 standard errors. Those aside,
    # nothing may change.
    moved = ssf.make_choices(deer, {"forest": tmp_path / "lonlat.tif"})
    at_fixes = ssf.make_choices(deer, {"forest": original}).values["forest"][:, 0]
    assert (moved.values["forest"][:, 0] != at_fixes).mean() < 0.02
    moved.values["forest"][:, 0] = at_fixes
    assert errors_in_sd(ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", moved, 1), seed=1), "beta", expected).max() < 0.1


@pytest.mark.long
def test_the_deers_two_modes_are_both_sampled_and_shown(data, deer):
    with pytest.warns(ssf.SSFWarning, match="more than one mode. Solution 1: .*; Solution 2: .*cover both"):
        post = ssf.sample(forest_model(deer, data / "deer/forest.tif", 2), draws=500, seed=1, progress=False)
    assert post.diagnostics["max_r_hat"] <= 1.01
    assert post.optima["mass"][2] == pytest.approx(post.search.masses[1], abs=0.07)


def test_the_fishers_with_elevation_and_land_use(data, run, tmp_path):
    rasters = [part for name in ("elevation", "landuse") for part in ("--raster", f"{name}={data}/fisher/{name}.tif")]
    options = ["--crs", "EPSG:5070", "--interval", "30min", "--tolerance", "5min", "--method", "map", "--no-report"]
    options += ["--n-starts", 2, "--n-controls", 54]
    formula = f"{MOVEMENT} + scale(elevation) + factor(landuse)"
    code, printed = run("fit", data / "fisher/fisher.csv", *rasters, *options, "--formula", formula, "--out", tmp_path)
    assert code == 0 and "4 animals" in printed and "The reference class of factor(landuse)" in printed
    assert json.loads((tmp_path / "fit.json").read_text())["converged"]


@pytest.mark.parametrize("name", ["1044b", "1045a", "1045b", "1048a", "1051a"])
def test_every_bison_file_reads_with_no_options(data, name):
    steps = ssf.make_steps(ssf.read_track(data / f"bison/{name}.csv"))
    assert steps.interval in (3600, 10800) and steps.crs == "EPSG:32613"
    assert len(ssf.Model(MOVEMENT, ssf.make_choices(steps)).choices) > 30


def test_the_otters_robust_errors_are_those_of_r(data):
    table = ssf.read_choices(data / "otter/otter.csv", stratum="NA_ID", case="Loc", animal="NA_ANIMAL")
    fit = ssf.fit_em(ssf.Model("STAU1 + REST1 + Sohlenbrei + Breaks_Dis + cluster(NA_ANIMAL)", table, 1))
    bare = np.sqrt(
        fit.uncertainty.influence(fit.uncertainty.linearise(fit.uncertainty.probes), fit.model.blocks).variance
    )
    np.testing.assert_allclose(bare, [0.114470, 0.119695, 0.0104936, 1.91529e-4], rtol=1e-3)
    expected = np.maximum(bare * fit.model.blocks.small_sample_factor**0.5, rows(fit, "beta")["sd"])
    np.testing.assert_allclose(rows(fit, "beta")["robust_sd"], expected)


@pytest.mark.long
def test_halves_of_a_bison_agree_within_their_robust_intervals(data):
    halves = ssf.split_halves(ssf.RandomWalk(ssf.make_steps(ssf.read_track(data / "bison/1045a.csv"))), 4)
    # A split's estimates disagree together, so four splits measure each share only roughly.
    plain, robust = (halves[name].abs() for name in ("z", "robust_z"))
    assert robust.median() < 1.2 and plain.median() > 1.5 * robust.median()
