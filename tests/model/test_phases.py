"""A slow chain of phases above the states, the periods and sites that follow, and where states begin."""

import itertools
import shlex

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

import bayes_ssf as ssf
from bayes_ssf.analysis.questions.beginnings import where_states_begin
from bayes_ssf.inference.cautions.phases import about_phases
from bayes_ssf.inference.fits.estimate import MaximumLikelihood
from bayes_ssf.inference.nuts.compiled import log_density
from bayes_ssf.model.graph import build_graph
from tests.animals import gamma, layer, migrant, patches, steps_of, thinned, wander
from tests.helpers import MOVEMENT, SHORT, cautions_of, choice_logp, finite_differences, page_of, rows, stationary

FOREST, SIDE = patches(n_cells=400), 80_000.0
RASTERS = {"forest": layer(FOREST, SIDE)}


def reversing(n_steps, hours, seed=1, **rules):
    """Selection is 2 and -2 in turn, for so many hours each."""
    selection = lambda state, t: (2, -2)[t // hours % 2]  # noqa: E731
    return wander(n_steps, seed, gamma([150, 600]), habitat=FOREST, selection=selection, side=SIDE, **rules)


def model_of(steps, terms="phase(forest)", **options):
    return ssf.Model(f"{MOVEMENT} + {terms}", ssf.make_choices(steps, RASTERS, n_controls=54), phases=2, **options)


@pytest.fixture(scope="module")
def track():
    return reversing(1200, 300)


@pytest.fixture(scope="module")
def mle(track):
    return ssf.fit_em(model_of(steps_of(track)), seed=1, n_starts=3)


def test_the_likelihood_is_the_sum_over_all_pairs_of_paths(track):
    steps = ssf.make_steps(thinned(track.drop(index=4), 0), "1h")
    model = model_of(steps, "phase(forest + cos(turn))", transition_formula="phase(1)").subset(np.arange(4))
    objective, layout = MaximumLikelihood.objective_for(model), model.layout.plain()
    theta = np.random.default_rng(0).normal(size=layout.size) * np.where(np.array(layout.keys) == "I(-step)", 0, 0.5)
    theta += 0.005 * (np.array(layout.keys) == "I(-step)")
    value = dict(zip(layout.names, theta, strict=True))
    table, lookup = model.choices.steps.table, model.choices.lookup()
    hours = ((table["start_time"] - table["start_time"].iloc[0]) // pd.Timedelta("1h")).to_numpy()
    assert hours.tolist() == [0, 1, 5, 6]

    step, turn = np.asarray(lookup("step"), float), np.asarray(lookup("turn"), float)
    x = np.array([np.log(step), -step, np.cos(turn), np.nan_to_num(lookup("forest"))])  # a far control is masked
    logp, behaviours = np.zeros((7, 2, 2)), []
    for m in (1, 2):
        beta = np.array([[value.get(f"{term}[{k}]", 0) for term in model.terms] for k in (1, 2)])
        beta += [value.get(f"phase({term})[phase {m}]", 0) for term in model.terms]
        logp[hours, m - 1] = choice_logp(x, model.choices.offset, np.tile(beta, (4, 1, 1)))
        a, b = (
            expit(value[f"transition[{s}]"] + value.get(f"phase(transition)[phase {m}, {s}]", 0))
            for s in ("1>2", "2>1")
        )
        behaviours.append([[1 - a, a], [b, 1 - b]])
    a, b = (expit(value[f"phase_rate[phase {switch}]"] - np.log(24)) for switch in ("1>2", "2>1"))
    slow, behaviours = np.array([[1 - a, a], [b, 1 - b]]), np.array(behaviours)
    start = stationary(np.einsum("mn,mij->minj", slow, behaviours).reshape(4, 4)).reshape(2, 2)
    paths = np.array(list(itertools.product((0, 1), repeat=7)))
    m, k = paths.repeat(len(paths), axis=0), np.tile(paths, (len(paths), 1))
    joint = np.log(start[m[:, 0], k[:, 0]]) + logp[np.arange(7), m, k].sum(axis=1)
    joint += np.log(slow[m[:, :-1], m[:, 1:]] * behaviours[m[:, :-1], k[:, :-1], k[:, 1:]]).sum(axis=1)

    filtered, chance = objective.filter(theta), np.exp(joint - logsumexp(joint))
    assert objective.loglik_by_group(theta)[0] == pytest.approx(logsumexp(joint), abs=1e-4)
    np.testing.assert_allclose(filtered.smoothed()[:, 1], chance @ k[:, hours], atol=1e-4)
    np.testing.assert_allclose(filtered.weights()[:, 2:].sum(axis=1), chance @ m[:, hours], atol=1e-4)
    slopes = finite_differences(lambda at: objective.value_and_gradient(at)[0], theta, 1e-7)
    np.testing.assert_allclose(objective.value_and_gradient(theta)[1], slopes, rtol=1e-3, atol=1e-3)


def test_the_density_of_nuts_is_that_of_em_also_beyond_the_bound_and_with_a_stream(track):
    noise = np.random.default_rng(0).normal(size=len(track))
    model = model_of(steps_of(track.assign(act=track["true_state"] + noise)), streams=["act"])
    objective, density = ssf.Posterior.objective_for(model), log_density(build_graph(model))
    theta = model.priors.mu + 2.5 * (np.array(model.layout.keys) == "phase_rate")
    assert model.slowness.terms(theta)[0] < -1
    for ours, theirs in zip(objective.value_and_gradient(theta), density(theta), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=0.05)


def test_the_periods_and_each_phases_selection_are_found(mle, track):
    found = rows(mle, "phase_beta")
    assert found["term"].tolist() == ["1:forest", "2:forest"] and "forest" not in set(rows(mle, "beta")["term"])
    assert (np.abs(np.abs(found["estimate"]) - 2) < 6 * found["sd"]).all() and found["estimate"].prod() < 0
    periods = ssf.phase_periods(mle).query("days > 3")
    hours = (periods["start_time"].dt.tz_localize(None) - track["time"][0]) / pd.Timedelta("1h")
    assert np.abs(hours.to_numpy()[:, None] - [0, 300, 600, 900]).min(axis=0).max() < 100
    assert not [each.code for each in mle.cautions if each.code.startswith("phase")]
    for phase, row in enumerate(found.itertuples(), 1):
        odds = ssf.relative_selection(mle, {"forest": 1}, {"forest": 0}, at={"phase": phase})
        np.testing.assert_allclose(odds["log_rss"], row.estimate)
    with pytest.warns(ssf.SSFWarning, match="only at phase = 1"):
        ssf.relative_selection(mle, {"forest": 1}, {"forest": 0})


def test_simulated_animals_select_by_their_phase(mle):
    simulated = ssf.simulate_from_fit(mle, 1500, seed=1)
    x, y = simulated.fixes[["x", "y"]].to_numpy()[1:].T
    in_forest = pd.Series(FOREST[((SIDE - y) // 200).astype(int), (x // 200).astype(int)])
    phase = simulated.extras["true_phase"].to_numpy()[:-1]
    for number, beta in enumerate(rows(mle, "phase_beta")["estimate"], 1):
        assert (phase == number).sum() < 100 or np.sign(beta) * (in_forest[phase == number].mean() - 0.5) > 0.1


@pytest.mark.usefixtures("quick", "no_pictures")
def test_a_held_herd_with_gaps_and_phases_goes_through_everything(tmp_path):
    table = pd.concat(reversing(760, 250, a, animal=f"a{a}") for a in range(2))
    steps = ssf.make_steps(thinned(table, 0.05), "1h")
    post = ssf.sample(model_of(steps, "phase(forest) + (cos(turn) | animal)", hold_states=True), **SHORT)
    assert rows(post, "phase_beta")["estimate"].prod() < -1
    ssf.write_results(post, tmp_path)
    again = ssf.load(tmp_path)
    pd.testing.assert_frame_equal(again.summary(), post.summary())
    states = pd.read_csv(tmp_path / "states.csv")
    np.testing.assert_allclose(states["p_phase_1"] + states["p_phase_2"], 1)
    assert len(ssf.forecast(again, days=1)["animal"]) == 2 and len(ssf.validate(again, progress=False))
    with pytest.raises(ssf.InputError, match=r"phases|held"):
        ssf.correct_gps_error(post, 5)


@pytest.mark.usefixtures("quick", "no_pictures")
def test_analyse_offers_phases_to_a_migrant_and_its_command_dates_the_migration(run, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_ssf.choosing.phases.CLEAR", 0)  # one short migration's gain is not always clear
    pd.concat([migrant(1, "goes"), migrant(2, "stays", ())]).to_csv(tmp_path / "track.csv", index=False)
    options = "--crs", "metres", "--method", "em", "--states", "2", "--no-report", "--out", tmp_path / "out"
    code, printed = run("analyse", tmp_path / "track.csv", *options)
    (line,) = (line for line in printed.splitlines() if line.startswith("To fit phases"))
    assert code == run(*shlex.split(line)[4:])[0] == 0
    shifts = pd.read_csv(tmp_path / "out_phases/range_shifts.csv", parse_dates=["left_time", "arrived_time"])
    assert shifts[["animal", "kind"]].to_numpy().tolist() == [["goes", "departure"], ["goes", "return"]]
    left = (shifts["left_time"] - pd.Timestamp("2020-03-01", tz="UTC")) / pd.Timedelta("1D")
    assert np.abs(left - [20, 50]).max() < 3
    periods = pd.read_csv(tmp_path / "out_phases/phases.csv")
    assert periods.groupby("animal")["days"].sum().to_numpy() == pytest.approx(75, abs=0.5)
    assert "Of 2 animals, 1 shifted range: goes." in (tmp_path / "out_phases/report.html").read_text()


@pytest.mark.parametrize(
    ("code", "table", "terms", "priors"),
    [
        ("phases_not_needed", lambda: wander(900, 1, habitat=FOREST, side=SIDE), "phase(forest)", {}),
        ("phases_too_brief", lambda: reversing(900, 12), "phase(forest)", {"phase_rate": ssf.Normal(0.7, 0.05)}),
        (
            "phases_repeat_states",
            lambda: reversing(900, 150, leave=lambda state, t, here: 1.0 * (state != t // 150 % 2)),
            "phase(forest)",
            {},
        ),
    ],
)
def test_phases_that_are_no_periods_get_a_serious_caution(code, table, terms, priors):
    fit = ssf.fit_map(model_of(steps_of(table()), terms, priors=priors), seed=1, n_starts=3)
    assert cautions_of(fit)[code].serious and code in [each.code for each in about_phases(fit)]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table, {"phases": 1}, r"phase\(\) needs more than one phase"),
        (lambda table: table.drop(columns="time"), {}, "no times"),
        (lambda table: table[:400], {}, "lasts 16 days"),
        (lambda table: table, {"gaps": "restart"}, "runs on through every gap"),
        (lambda table: table, {"by": "true_state"}, "`by=`"),
        (lambda table: table, {"formula": f"{MOVEMENT} + phase(forest):cos(turn)"}, "on its own"),
    ],
)
def test_what_cannot_have_phases_is_refused_by_name(track, change, options, message):
    choices = ssf.make_choices(steps_of(change(track)), RASTERS, n_controls=20)
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(choices=choices, **{"formula": f"{MOVEMENT} + phase(forest)", "phases": 2} | options)


@pytest.mark.usefixtures("quick", "no_pictures")
def test_stays_at_one_place_share_a_site_and_count_their_visits(tmp_path):
    beds, rng, places = np.array([5100 + 5100j, 9100 + 5100j, 5100 + 9100j]), np.random.default_rng(0), []
    order, hours = np.tile([0, 1, 0, 2], 5), np.tile([12, 6, 12, 8], 5)
    for bed, onward, n in zip(order, np.roll(order, -1), hours, strict=True):
        places += [*(beds[bed] + rng.normal(0, 5, (n + 1, 2)) @ [1, 1j])]
        places += [*(np.linspace(beds[bed], beds[onward], 7)[1:-1] + rng.normal(0, 60, (5, 2)) @ [1, 1j])]
    times = pd.date_range("2020-01-13", periods=len(places), freq="h")
    track = ssf.read_track(pd.DataFrame({"time": times, "x": np.real(places), "y": np.imag(places)}), "EPSG:3857")
    cover = layer(np.arange(100).reshape(10, 10) // 10 == 7, names={0: "open", 1: "wood"}, crs="EPSG:3857")
    fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(track), {"cover": cover})), seed=1, n_starts=3)
    stays = ssf.stays(fit)
    resting = stays.dropna(subset="site")
    assert resting["site"].tolist() == np.array([1, 3, 2])[order].tolist() and (resting["state"] == 1).all()
    assert resting["hours"].tolist()[1:] == hours[1:].tolist() and stays["n_steps"].sum() == len(fit.model.choices)
    assert resting["visit"].tolist() == [list(order[: n + 1]).count(bed) for n, bed in enumerate(order)]
    assert resting["cover"].tolist() == np.array(["wood", "wood", "open"])[order].tolist()
    np.testing.assert_allclose(resting["longitude"], beds[order].real / 111_319.5, atol=2e-4)
    ssf.write_results(fit, tmp_path)
    points = geopandas.read_file(tmp_path / "states.gpkg", layer="stays")
    assert points["site"].fillna(0).tolist() == stays["site"].fillna(0).tolist()
    assert (
        len(pd.read_csv(tmp_path / "stays.csv")) == len(stays) and "3 sites" in (tmp_path / "report.html").read_text()
    )


@pytest.mark.usefixtures("quick", "no_pictures")
def test_the_report_says_where_a_state_begins(tmp_path):
    table = wander(3000, 1, habitat=FOREST, side=SIDE, leave=lambda state, t, here: (0.2, 0.1 + 0.4 * here)[state])
    choices = ssf.make_choices(steps_of(table), RASTERS, n_controls=54)
    fit = ssf.fit_em(ssf.Model(MOVEMENT, choices, transition_formula="forest"), seed=1, n_starts=3)
    travelling = table[table["true_state"].shift() == 1]
    rates = (travelling["true_state"] == 0).groupby(travelling["here"]).mean()
    ratio = where_states_begin(fit)["estimate"][0]
    assert ratio == pytest.approx(rates[1] / rates[0], rel=0.3)
    assert f"State 1 begins {ratio:.2g} times" in page_of(fit, tmp_path)
