"""The commands that start from a saved fit, and the options of fit that feed them."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from bayes_ssf.studies import bison
from tests.helpers import BY_HOUR, MOVEMENT, ORIGIN, UTM, fixes, write_raster

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fixes(200, n_animals=2).to_csv("collar.csv", index=False)
    cover = np.random.default_rng(0).choice([1, 2, 3], (300, 300)).astype("uint8")
    for name, values in (("cover", cover), ("cleared", np.where(np.arange(300) < 150, 2, cover).astype("uint8"))):
        write_raster(f"{name}.tif", values, ORIGIN[0] - 15_000, ORIGIN[1] + 15_000, 100)
    return tmp_path


FIT = ["fit", "collar.csv", "--crs", UTM, "--no-report"]


def test_from_a_fit_with_habitat_to_maps_simulations_and_new_tracks(run, folder):
    habitat = [
        "--raster",
        "cover=cover.tif",
        "--classes",
        "cover=1:wood,2:meadow,3:wood",
        "--categorical",
        "cover=wood",
    ]
    model = [
        "--target",
        "m=cover:meadow",
        "--formula",
        f"{MOVEMENT} + cover + cos(to_m)",
        "--transition-formula",
        BY_HOUR,
    ]
    fitting = ["--method", "map", "--prior", "cover=Normal(0, 1)", "--n-controls", 20, "--out", "out"]
    code, printed = run(*FIT, *habitat, *model, *fitting)
    assert code == 0 and "cover[meadow] ~ Normal(0, 1)" in printed
    (folder / "cover.tif").unlink()

    assert run("decode", "out", "collar.csv", "--crs", UTM, "--out", "again.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("out/states.csv"))
    assert "one of the inputs" in run("decode", "out", "collar.csv", "--crs", UTM, "--out", "collar.csv")[1]

    assert run("simulate", "out", "--steps", 30, "--out", "made.csv")[0] == 0
    assert len(ssf.make_steps(ssf.read_track("made.csv", UTM))) == 60

    assert run("map", "out", "--raster", "cover=cleared.tif", "--steps", 20, "--draws", 4)[0] == 0
    (folder / "out/report.html").unlink()
    assert run("report", "out")[0] == 0
    assert "The change on the altered landscape" in (folder / "out/report.html").read_text(encoding="utf-8")

    assert run(*FIT, "--method", "em", "--out", "out")[0] == 0
    assert {path.name for path in (folder / "out").iterdir()} == {
        "summary.csv",
        "states.csv",
        "states.gpkg",
        "stays.csv",
        "settings.toml",
        "fit.json",
        "fit.nc",
    }


def test_compare(run, folder):
    for states in (1, 2):
        run(*FIT, "--method", "em", "--states", states, "--out", f"k{states}")
    code, printed = run("compare", "k1", "k2", "--folds", 2)
    assert code == 0 and printed.index("k2") < printed.index("k1") and "clearly worse" in printed


def test_each_animal_and_the_exact_walk(run, folder, all_cores):
    assert run(*FIT, "--method", "em", "--exact-walk", "--each-animal", "--out", "out")[0] == 0
    for animal in ("animal1", "animal2"):
        about = json.loads((folder / "out" / animal / "fit.json").read_text())
        assert (about["n_steps"], about["settings"]["controls"]) == (200, "none")


def test_too_few_controls_are_warned_of(run, folder):
    code, printed = run(*FIT, "--method", "map", "--controls", "uniform", "--n-controls", 10, "--out", "out")
    assert code == 0 and ": The controls are too few" in printed
    assert json.loads((folder / "out/fit.json").read_text())["control_error_in_se"] > 0.3


def test_a_herd_is_saved_and_reported(run, herd_post, tmp_path):
    ssf.save(herd_post, tmp_path / "fit.nc")
    assert run("report", tmp_path)[0] == 0
    assert "animal8: cosine of turn" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_demo(run, tmp_path, monkeypatch):
    monkeypatch.setattr(bison, "N_STEPS", 400)
    code, printed = run("demo", "--draws", 50, "--tune", 50, "--out", tmp_path)
    table = bison.beside_truth(ssf.load(tmp_path))
    n_inside = ((table["lower"] <= table["true"]) & (table["true"] <= table["upper"])).sum()
    assert code == 0 and f"{n_inside} of 16 true values" in printed and (tmp_path / "report.html").exists()


def test_decode_reads_times_in_the_fits_zone(run, folder):
    table = pd.read_csv("collar.csv")
    table.assign(time=table["time"].str[:19]).to_csv("collar.csv", index=False)
    by_clock = ["--timezone", "America/Regina", "--transition-formula", BY_HOUR]
    assert run(*FIT, *by_clock, "--method", "map", "--out", "out")[0] == 0
    decode = ["decode", "out", "collar.csv", "--crs", UTM, "--out", "again.csv"]
    assert "depends on the clock" not in run(*decode)[1]
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("out/states.csv"))
    assert "depends on the clock" in run(*decode, "--timezone", "UTC")[1]
    assert not pd.read_csv("again.csv")["start_time"].equals(pd.read_csv("out/states.csv")["start_time"])
