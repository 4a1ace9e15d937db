import os
import shutil
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from playwright.sync_api import expect, sync_playwright

import bayes_ssf as ssf
from bayes_ssf.caution import Caution
from bayes_ssf.report.meanwhile import meanwhile
from bayes_ssf.report.plots.backdrop import _shades
from bayes_ssf.report.text.verdicts import Verdicts, headline
from bayes_ssf.threads import n_cores
from tests.helpers import MOVEMENT, UTM, fixes

pytestmark = pytest.mark.usefixtures("quick")

HOSTILE = "<img src=x onerror=document.title='ran'>$\\oops{$"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.mark.filterwarnings("error:constrained_layout")
def test_the_report_in_a_browser(habitat_post, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no chromium on the PATH")
    ssf.write_report(habitat_post, tmp_path / "habitat.html")
    table = fixes(300).assign(animal=HOSTILE, kind=np.resize([HOSTILE, "plain"], 302))
    model = ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(ssf.read_track(table))), transition_formula="kind")
    ssf.write_report(ssf.fit_em(model, seed=1), tmp_path / "hostile.html")
    with sync_playwright() as driver:
        page, requests = driver.chromium.launch(executable_path=chromium, args=OFFLINE).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "habitat.html").as_uri())
        assert page.locator("h2").all_inner_texts() == page.locator("nav a").all_inner_texts()
        page.click("nav a:text('Methods')")
        expect(page.locator("h2:text('Methods')")).to_be_in_viewport()
        text = page.inner_text("body")
        assert (
            "It selects meadow" in text
            and "as in wood" in text
            and "Switching clearly depends on the time of day" in text
        )
        assert (
            "2 states (Nicosia et al. 2017) to 1,200 steps of 1 h by 1 animal" in text
            and "2 chains of 150 draws" in text
        )
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length") == 11
        for width in (1200, 400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.goto((tmp_path / "hostile.html").as_uri())
        assert HOSTILE in page.inner_text("body") and page.locator("img[src=x]").count() == 0
    assert all(url.startswith(("file:", "data:")) for url in requests)


def test_the_verdict_follows_the_checks(model, mle, steps, tmp_path, no_pictures):
    fits = {
        "within a few times a usual GPS error": mle,
        "The model misses the observed step lengths": ssf.fit_em(ssf.Model(MOVEMENT, model.choices, 1)),
        "The controls are too few": ssf.fit_map(
            ssf.Model(MOVEMENT, ssf.make_choices(steps, controls="uniform", n_controls=10)), seed=1
        ),
        "did not converge": ssf.sample(model, draws=5, tune=20, seed=1, progress=False),
    }
    for verdict, fit in fits.items():
        ssf.write_report(fit, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert verdict in page and "passed them all" not in page


@pytest.mark.parametrize(
    ("cautions", "verdict"),
    [
        ([], "it passed them all"),
        ([Caution("rounded", "")], "Read the minor cautions"),
        ([Caution("predictive_misfit", "")], "does not capture everything"),
        ([Caution("predictive_misfit", ""), Caution("returns", "", True)], "Not sound as it stands: 1 serious caution"),
    ],
)
def test_the_headline_is_that_of_the_gravest_caution(mle, cautions, verdict):
    assert verdict in headline(mle, Verdicts(cautions, []))


PLOTS = {
    "track": ssf.plot_track,
    "track on a gradient": lambda fit, ax: ssf.plot_track(fit, raster="height", ax=ax),
    "states": ssf.plot_states,
    "lengths": ssf.plot_step_lengths,
    "turns": ssf.plot_turns,
    "coefficients": ssf.plot_coefficients,
    "selection": lambda fit, ax: ssf.plot_selection(fit, "height", ax=ax),
    "switching": lambda fit, ax: ssf.plot_switching(fit, "hour", "occupancy", ax=ax),
    "prior": lambda fit, ax: ssf.plot_prior_predictive(ssf.prior_predictive(fit.model, seed=1), "dwell_hours", ax=ax),
}


@pytest.mark.parametrize("name", PLOTS)
def test_plots_use_the_axes_given_and_one_colour_a_state(habitat_post, name):
    figure, ax = plt.subplots()
    assert PLOTS[name](habitat_post, ax=ax) is ax and ax.get_xlabel()
    legend = ax.get_legend()
    entry = dict(zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True))["state 2"]
    assert to_hex(entry.get_color() if hasattr(entry, "get_color") else entry.get_facecolor()) == "#d55e00"
    plt.close(figure)


def test_the_fitted_curves_account_for_all_the_steps(post):
    ax = ssf.plot_step_lengths(post)
    observed, total = ax.patches[0].get_data().values, ax.lines[-1].get_ydata()
    assert total.sum() == pytest.approx(1, abs=0.02) and np.abs(total - observed).max() < 0.08
    plt.close("all")


def test_an_mle_off_the_scale_is_marked_at_the_edge(post, model):
    far = ssf.fit_map(model.with_priors({"cos(turn)": ssf.Normal(9, 0.001)}), seed=1)
    ax = ssf.plot_coefficients(post, far, terms="cos(turn)")
    (arrows,) = (line for line in ax.lines if line.get_label() == "MLE off the scale")
    assert list(arrows.get_xdata()) == [ax.get_xlim()[1]] * 2 and ax.get_xlim()[1] < 9
    plt.close("all")


def test_a_class_has_one_colour_on_every_animals_map():
    """One animal sees classes 1 to 3, and the other, 100 km east, 3 to 5."""
    table = pd.concat([fixes(seed=seed).assign(animal=name) for seed, name in enumerate(["west", "east"])])
    table[["x", "y"]] -= table.groupby("animal")[["x", "y"]].transform("mean")
    table["x"] += np.where(table["animal"] == "west", 450_000, 550_000)
    table["y"] += 5_000_000
    cover = np.random.default_rng(0).integers(1, 4, (200, 400)) + 2 * (np.arange(400) >= 200)
    rasters = {"cover": ssf.Raster(cover, extent=(400_000, 4_950_000, 600_000, 5_050_000), categorical=True)}
    choices = ssf.make_choices(ssf.make_steps(ssf.read_track(table, UTM)), rasters, n_controls=24)
    fit = ssf.fit_em(ssf.Model(MOVEMENT, choices, n_states=1))
    keys = []
    for animal in ("west", "east"):
        legend = ssf.plot_track(fit, animal=animal).get_legend()
        keys.append({patch.get_label(): to_hex(patch.get_facecolor()) for patch in legend.get_patches()})
    plt.close("all")
    assert [list(key) for key in keys] == [["cover 1", "cover 2", "cover 3"], ["cover 3", "cover 4", "cover 5"]]
    assert keys[0]["cover 3"] == keys[1]["cover 3"]
    assert len({*keys[0].values(), *keys[1].values()}) == 5


def test_a_map_repeats_no_colour_though_the_study_has_more_classes_than_colours():
    of_study = [f"class {number}" for number in range(30)]
    in_view = of_study[::2]
    shades = _shades(in_view, of_study)
    assert len({shades[label] for label in in_view}) == len(in_view)


def test_work_on_a_second_core_gives_its_result_its_warning_and_its_error(all_cores, monkeypatch):
    monkeypatch.setattr("threading.active_count", lambda: 1)  # a test worker has a thread that only listens
    with meanwhile(os.getpid) as result:
        assert (result() != os.getpid()) == (sys.platform == "linux" and n_cores() > 1)
    with pytest.warns(UserWarning, match="doubt"), meanwhile(lambda: warnings.warn("doubt", stacklevel=1)) as result:
        result()
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0) as result:
        result()
