import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_ssf as ssf
from bayes_ssf.inference.cautions import control_error
from bayes_ssf.store.saving import FORMAT_VERSION
from tests.helpers import estimates, rows
from tests.store.saved.make import Easting

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("name", ["mle", "post", "habitat_post", "herd_post"])
def test_a_fit_comes_back_whole(request, tmp_path, name):
    fit = request.getfixturevalue(name)
    ssf.save(fit, tmp_path / "first.nc")
    ssf.save(ssf.load(tmp_path / "first.nc"), tmp_path / "fit.nc")
    loaded = ssf.load(tmp_path)
    assert (type(loaded), repr(loaded), repr(loaded.model)) == (type(fit), repr(fit), repr(fit.model))
    assert (
        loaded.model.record == fit.model.record and loaded.model.emission.fingerprint == fit.model.emission.fingerprint
    )
    pd.testing.assert_frame_equal(loaded.optima, fit.optima)
    pd.testing.assert_frame_equal(loaded.model.choices.steps.table, fit.model.choices.steps.table)
    xr.testing.assert_equal(ssf.decode(loaded, n_draws=20), ssf.decode(fit, n_draws=20))
    pd.testing.assert_frame_equal(*(ssf.simulate_from_fit(each, 5, seed=1).fixes for each in (loaded, fit)))
    with xr.open_datatree(tmp_path / "fit.nc") as plain:
        np.testing.assert_array_equal(plain["summary"]["estimate"], fit.summary()["estimate"])


def test_every_format_has_fixtures():
    assert all(len(list(SAVED.glob(f"format{version}/*.nc"))) >= 4 for version in range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize(
    "path",
    sorted(path for path in SAVED.glob("*/*.nc") if path.with_suffix(".summary.csv").exists()),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_every_released_format_opens(path):
    fit = ssf.load(path, covariates={"east": Easting()} if "own_covariate" in path.stem else None)
    summary = pd.read_csv(path.with_suffix(".summary.csv"))
    found = fit.summary()[["parameter", "term", "estimate", "sd", "lower", "upper"]]
    assert found["parameter"].tolist() == summary["parameter"].tolist()
    np.testing.assert_allclose(found.iloc[:, 2:], summary[found.columns[2:]], rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(
        ssf.decode(fit)["probability"], np.loadtxt(path.with_suffix(".states.txt"), ndmin=2), atol=1e-4
    )
    if fit.model.choices.scheme and fit.model.choices.scheme.name == "lattice":  # others are drawn afresh
        again = ssf.decode(fit, fit.model.choices.steps)
        np.testing.assert_allclose(again["probability"], ssf.decode(fit)["probability"], atol=1e-4)


@pytest.mark.parametrize("folder", sorted(SAVED.glob("*/results")), ids=lambda folder: folder.parent.name)
@pytest.mark.usefixtures("quick")
def test_a_released_folder_of_results_is_reported_with_all_that_was_added_to_it(folder, run, tmp_path):
    assert run("report", shutil.copytree(folder, tmp_path / "results"))[0] == 0
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    for text in ("time is spent", "<h2>Forecast", "walkers released at", "<h2>Validation", "Corrected for GPS error"):
        assert text in page


def test_a_damaged_file_is_refused_unless_the_damage_fell_on_nothing(mle, tmp_path):
    ssf.save(mle, path := tmp_path / "fit.nc")
    whole, n_refused = path.read_bytes(), 0
    for at in np.linspace(0, len(whole) - 500, 12).astype(int):
        path.write_bytes(whole[:at] + bytes(500) + whole[at + 500 :])
        try:
            opened = ssf.load(path)
        except ssf.SSFError:
            n_refused += 1
        else:
            xr.testing.assert_identical(ssf.decode(opened, n_draws=5), ssf.decode(mle, n_draws=5))
    assert n_refused >= 6


def test_files_that_cannot_be_opened_say_why(post, tmp_path, run):
    path = tmp_path / "fit.nc"
    ssf.save(post, path)
    whole, middle = path.read_bytes(), path.stat().st_size // 2
    newer = xr.load_datatree(path)
    newer.attrs["bayes_ssf_format"] = FORMAT_VERSION + 1
    for write, message in [
        (lambda: path.write_bytes(whole[:middle]), "truncated or damaged"),
        (lambda: path.write_bytes(whole[:middle] + bytes(50_000) + whole[middle + 50_000 :]), "truncated or damaged"),
        (lambda: path.write_text("x,y\n1,2\n"), "not a file saved by bayes_ssf"),
        (lambda: xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(path), "not a fit saved by bayes_ssf"),
        (lambda: newer.to_netcdf(path), "upgrade"),
        (path.unlink, "no such file"),
    ]:
        write()
        code, printed = run("report", tmp_path)
        assert code == 1 and message in printed


def test_a_format_1_fit_gains_robust_intervals_and_remembers_its_priors(tmp_path):
    ssf.save(ssf.load(SAVED / "format1" / "nuts_habitat.nc"), tmp_path / "fit.nc")
    fit = ssf.load(tmp_path)
    assert fit.model.priors.settings() == {fit.model.terms[3]: [ssf.Normal(0, 1)] * 2}
    assert rows(fit, "beta")["robust_sd"].notna().all()


def test_what_format_1_derived_wrongly_is_derived_again():
    """The release of format 1 wrote these, from small versions of the simulations in test_known_truths."""
    night = ssf.load(SAVED / "format1_faults" / "mean_step_at_night.nc")
    np.testing.assert_allclose(sorted(estimates(night, "mean_step")), [100, 335], rtol=0.3)
    unused = ssf.load(SAVED / "format1_faults" / "class_never_used.nc")
    assert rows(unused, "beta")["sd"].between(1e-5, 1).tolist() == [True, True, True, True, False]
    assert "fit it again" in ssf.load(SAVED / "format1_faults" / "states_mixed.nc").warnings[-1]


def test_a_saved_fit_keeps_the_error_of_its_controls(mle, tmp_path, monkeypatch):
    expected = control_error.usual_control_error(mle)
    ssf.save(mle, tmp_path / "fit.nc")
    monkeypatch.delattr(control_error, "control_error")
    pd.testing.assert_frame_equal(control_error.usual_control_error(ssf.load(tmp_path / "fit.nc")), expected)
