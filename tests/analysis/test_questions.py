"""Groups, lines, ranges, buffers and corridors, against animals whose rules are known."""

import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import bayes_ssf as ssf
from bayes_ssf.analysis.questions.crossings import count_crossings
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.inference.search.optima import search_near
from bayes_ssf.report.text.sentences import describe_state
from tests.animals import SIDE, gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, rows, write_raster

FOREST = patches()


def herd(seed, effect=0.0, n_steps=300):
    """Six females and six males, who differ at random in their liking for forest."""
    liking = np.random.default_rng(seed).normal(0.5, 0.5, 12) + effect * (np.arange(12) >= 6)
    tables = [
        wander(n_steps, [seed, a], habitat=FOREST, selection=lambda state, t, a=a: state * liking[a], animal=f"a{a:02}")
        for a in range(12)
    ]
    return pd.concat(tables), pd.DataFrame({"animal": [f"a{a:02}" for a in range(12)], "sex": ["F"] * 6 + ["<M>"] * 6})


def by_group(table, by, **reading):
    choices = ssf.make_choices(
        ssf.make_steps(ssf.read_track(table, "metres", **reading)), {"forest": layer(FOREST)}, n_controls=54
    )
    return ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices, by=by), seed=1, n_starts=1)


def test_the_animals_are_the_replicates_of_a_trait(tmp_path):
    table, animals = herd(1, effect=1.5)
    fit = by_group(table, "sex", animals=animals)
    groups = ssf.compare_groups(fit).query("term == 'forest' and state == 2").set_index("group")
    assert fit.model.blocks.are_animals and groups.loc["F - <M>", "estimate"] == pytest.approx(-1.5, abs=1)
    assert groups.loc["F - <M>", "estimate"] == pytest.approx(
        groups.loc["F", "estimate"] - groups.loc["<M>", "estimate"]
    )
    assert (groups["lower"] == groups["robust_lower"]).all()
    use = ssf.utilisation(fit, by="sex", n_draws=2, n_steps=10)
    ssf.write_results(fit, tmp_path, report=False)
    ssf.write_report(loaded := ssf.load(tmp_path), tmp_path / "report.html", use=use)
    ssf.write_geotiff(use, tmp_path / "use.tif")
    assert "F: use_by_group_state_2" in rasterio.open(tmp_path / "use.tif").descriptions
    assert list(pd.read_csv(tmp_path / "groups.csv")) == ["group", *loaded.summary()]
    assert "&lt;M&gt;" in (page := (tmp_path / "report.html").read_text()) and "<M>" not in page


@pytest.mark.parametrize("by", ["sex", "season"])
def test_no_group_has_its_states_swapped(by):
    """That would cost no likelihood between sexes, and little between seasons."""
    table, animals = herd(2, n_steps=120)
    track = ssf.read_track(table, "metres", animals=animals, seasons={"early": "01-01", "late": "01-16"})
    model = ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(track), n_controls=33), by=by)
    fit, steps = ssf.fit_em(model, seed=1), model.choices.steps
    for optimum in fit.search.optima:
        means = steps.table["length"].groupby([steps.extras[by], fit.objective.smoothed(optimum.theta).argmax(axis=1)])
        assert (means.mean().unstack().diff(axis=1)[1] > 0).all()
    means = ssf.compare_groups(fit).query("parameter == 'mean_step' and not group.str.contains(' - ')")["estimate"]
    assert means.tolist() == pytest.approx([25, 300, 25, 300], rel=0.2)
    assert "groups_unlike" not in [caution.code for caution in fit.cautions]


def test_a_state_that_is_another_behaviour_in_one_group_is_pointed_out():
    tables = [
        wander(200, a, gamma([10, 100] if a < 2 else [100, 400]), animal=f"a{a}").assign(sex="FM"[a // 2])
        for a in range(4)
    ]
    fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(*tables), n_controls=54), by="sex"), n_starts=2)
    [text] = [caution.text for caution in fit.cautions if caution.code == "groups_unlike"]
    assert text.startswith("State 1") and re.search(r"average (9|1\d) m in F and (9|1\d)\d m in M", text)


def test_seasons_differ_in_selection_and_time_budget():
    late = 31 * 24 + 19 * 24  # from 13 January to 3 March
    table = wander(
        2 * late,
        1,
        habitat=FOREST,
        selection=lambda state, t: state * (t >= late),
        leave=lambda state, t, _: (0.1 + 0.2 * (t >= late), 0.2)[state],
    )
    groups = ssf.compare_groups(by_group(table, "season", seasons={"winter": "12-01", "spring": "03-03"}))
    apart = groups.query("group == 'spring - winter' and state == 2")
    for wanted, truth in (
        ("term == 'forest'", 1),
        ("parameter == 'occupancy'", 0.6 - 1 / 3),
        ("parameter == 'mean_step'", 0),
    ):
        row = apart.query(wanted)
        assert abs(row["estimate"].item() - truth) < 3.5 * row["sd"].item()
    assert apart.query("parameter == 'occupancy'")["robust_lower"].item() > 0


@pytest.mark.parametrize(
    ("change", "reading", "message"),
    [
        (lambda animals: animals[1:], {}, "no row for a00"),
        (lambda animals: animals.assign(sex=["M"] + ["F"] * 11), {}, "'M' of sex has one animal, a00"),
        (lambda animals: pd.concat([animals, animals[:1].assign(sex="M")]), {}, "listed again"),
        (None, {"seasons": {"a": "01-01", "b": "1-1"}}, "a and b overlap"),
        (None, {"seasons": {"a": "01-01:03-01", "b": "02-01"}}, "only its start"),
        (None, {"seasons": {"a": "01-01", "b": "06-01"}}, "'b' of season has no steps"),
    ],
)
def test_bad_groups_are_refused(change, reading, message):
    table, animals = herd(1, n_steps=30)
    with pytest.raises(ssf.InputError, match=message):
        by_group(table, "sex" if change else "season", **reading, animals=change and change(animals))


def test_the_search_of_edges_is_shapelys():
    rng = np.random.default_rng(0)
    lines = shapely.linestrings(rng.uniform(0, 100, (37, 1, 2)) + rng.normal(0, 4, (37, 5, 2)).cumsum(axis=1))
    parts = np.append(
        lines, [shapely.box(10, 10, 30, 30).difference(shapely.box(15, 15, 20, 20)), shapely.Point(70, 5)]
    )
    starts = rng.uniform(-20, 120, (400, 1, 2))
    ends, whole = starts + rng.normal(0, 8, (400, 6, 2)), shapely.geometrycollections(parts)
    steps = shapely.linestrings(np.stack(np.broadcast_arrays(starts, ends), axis=2))
    met = Shapes(parts).is_met(starts[..., 0], starts[..., 1], ends[..., 0], ends[..., 1])
    np.testing.assert_array_equal(met, shapely.intersects(steps[..., None], parts).any(axis=-1))
    away = np.hypot(*Shapes(parts).offset(ends[..., 0], ends[..., 1]))
    np.testing.assert_allclose(away, shapely.distance(shapely.points(ends), whole), atol=1e-9)


def test_the_pronghorns_fences(data):
    steps = ssf.make_steps(ssf.read_track(data / "pronghorn/pronghorn.csv", "EPSG:32612"), "2h")
    choices = ssf.make_choices(steps, targets={"fence": data / "pronghorn/fences.geojson"})
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + cross_fence", choices), seed=1, n_starts=4)
    # Some starts find a higher optimum, whose first state is the collar's error: steps of 2 m.
    of_behaviour = [each for each in fit.search.optima if each.counts.min() > 0.1 * len(steps)]
    fit = fit.with_search(search_near(fit.objective, [(fit.objective.smoothed(of_behaviour[0].theta), 1)]))
    np.testing.assert_allclose(
        rows(fit, "beta").query("term == 'cross_fence'")["estimate"], [-0.578, -0.635], atol=0.01
    )
    counts = count_crossings(fit).sum()
    assert counts["observed"] == pytest.approx(733) == pytest.approx(counts["as_fitted"], rel=0.001)
    assert counts["if_no_barrier"] > 1.2 * 733
    assert "A step that crosses fence is 1.8 times (1." in " ".join(describe_state(fit, 1))


def by_a_road(seed, n_steps=3000):
    """It avoids roads, which run north every 4 km, by -2 at the verge and with a range of 300 m."""
    to_road = np.abs((np.arange(2000) * 10 + 5 + 2000) % 4000 - 2000)
    table = wander(
        n_steps, seed, habitat=np.broadcast_to(np.exp(-to_road / 300), (2000, 2000)), selection=lambda state, t: -2
    )
    roads = shapely.MultiLineString([[(x, 0), (x, SIDE)] for x in range(0, 20_001, 4000)])
    return ssf.make_choices(steps_of(table), {"map": layer(np.zeros((2, 2)))}, {"road": roads}, n_controls=88)


def test_a_roads_range_is_estimated(tmp_path):
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + decay(dist_road)", choices := by_a_road(1, 6000)), seed=1, n_starts=1)
    (found,) = rows(fit, "range").itertuples()
    assert found.term == "dist_road" and abs(np.log(found.estimate / 300)) < 3.5 * found.sd / found.estimate < 1.5
    known = ssf.fit_em(ssf.Model(f"{MOVEMENT} + decay(dist_road, 300)", choices), seed=1, n_starts=1)
    free, fixed = (rows(each, "beta").query("term.str.startswith('decay(') and state == 2") for each in (fit, known))
    assert free["sd"].item() > fixed["sd"].item() and abs(fixed["estimate"].item() + 2) < 3.5 * fixed["sd"].item()
    ssf.write_results(fit, tmp_path)
    assert "fallen to a twentieth at" in (tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(ssf.load(tmp_path).summary(), fit.summary())


@pytest.mark.parametrize("categorical", [False, True])
def test_a_buffer_is_the_mean_of_the_cells_within_it(categorical, tmp_path):
    steps = steps_of(wander(100, 1, habitat=FOREST))
    choices = ssf.make_choices(steps, {"forest": layer(FOREST, buffer=450, categorical=categorical)}, n_controls=8)
    ssf.save(ssf.fit_map(ssf.Model(f"{MOVEMENT} + forest", choices, 1), seed=1), tmp_path / "fit.nc")
    again = ssf.load(tmp_path).model.for_simulated(steps, choices.scheme).choices.values["forest"]
    row, column = np.indices(FOREST.shape)
    ends = zip((SIDE - steps.table["y_end"]) // 200, steps.table["x_end"] // 200, strict=True)
    expected = [FOREST[np.hypot(row - i, column - j) * 200 <= 450].mean() for i, j in ends]
    np.testing.assert_allclose((again.share([1]) if categorical else again)[:, 0], expected, atol=1e-6)


def test_the_command_compares_radii(run, tmp_path):
    from scipy.ndimage import convolve

    disc = np.hypot(*np.indices((5, 5)) - 2) <= 2.25
    table = wander(
        1500, 1, gamma([300, 600]), habitat=convolve(FOREST, disc / disc.sum()), selection=lambda state, t: 5
    )
    table.assign(x=table["x"] + 5e5, y=table["y"] + 5e6).to_csv(tmp_path / "collar.csv")
    write_raster(tmp_path / "forest.tif", FOREST.astype("float32"), 5e5, 5e6 + SIDE, 200)
    options = [
        "--raster",
        f"forest={tmp_path / 'forest.tif'}",
        "--buffer",
        "forest=200,450,1200",
        "--states",
        1,
        "--method",
        "em",
    ]
    _, printed = run(
        "fit", tmp_path / "collar.csv", *options, "--formula", f"{MOVEMENT} + forest", "--no-report", "--out", tmp_path
    )
    assert "The buffer of forest is 450 m" in printed


WALL = [[(10e3, -1e6), (10e3, 10.6e3)], [(10e3, 11.2e3), (10e3, 1e6)]]


def arrivals(beta, has_gap, rng, n_walkers=4000, n_steps=72):
    """By rejection, with one state."""
    at, heading, arrived = (
        np.full(n_walkers, 9.3e3 + 10e3j),
        rng.uniform(-np.pi, np.pi, n_walkers),
        np.zeros(n_walkers, bool),
    )
    for _ in range(n_steps):
        waiting = np.arange(n_walkers)
        while len(waiting):
            turned = heading[waiting] + rng.vonmises(0, beta[2], len(waiting))
            start, end = (
                at[waiting],
                at[waiting] + rng.gamma(beta[0] + 1, 1 / beta[1], len(waiting)) * np.exp(1j * turned),
            )
            meets_at = start.imag + (end - start).imag * (10e3 - start.real) / (end - start).real
            crosses = ((start.real < 10e3) != (end.real < 10e3)) & ~(has_gap & (abs(meets_at - 10.9e3) < 300))
            taken = np.log(rng.random(len(waiting))) < beta[3] * crosses
            at[waiting[taken]], heading[waiting[taken]], waiting = end[taken], turned[taken], waiting[~taken]
        arrived |= abs(at - (10.9e3 + 10e3j)) <= 500
    return arrived.mean()


def test_a_corridor_runs_through_the_gap_in_a_wall(tmp_path):
    table = wander(3000, 1, gamma([250, 250]), (1, 1))
    table = table.assign(x=table["x"] - table["x"].median() + 10e3, y=table["y"] - table["y"].median() + 10e3)
    choices = ssf.make_choices(steps_of(table), targets={"wall": shapely.MultiLineString(WALL)})
    fit = ssf.fit_map(
        ssf.Model(f"{MOVEMENT} + cross_wall", choices, 1, priors={"cross_wall": ssf.Normal(-5, 0.01)}), seed=1
    )
    closed = {"wall": shapely.LineString([(10e3, -1e6), (10e3, 1e6)])}
    result = ssf.corridors(fit, (9.3e3, 10e3), (10.9e3, 10e3), 3, within=500, altered_targets=closed, n_walkers=2000)
    for scenario, has_gap in (("observed", True), ("altered", False)):
        truth = arrivals(rows(fit, "beta")["estimate"].to_numpy(), has_gap, np.random.default_rng(1))
        assert result["probability"].sel(scenario=scenario) == pytest.approx(truth, abs=4 * (truth / 1300) ** 0.5)
    assert (result["upper"] - result["probability"] >= 1.96 * result["error"]).all()
    on_the_wall = result["use"].sel(scenario="observed").sel(x=10e3, method="nearest")
    assert abs(on_the_wall.idxmax() - 10.9e3) < 300 and result["probability"].sel(scenario="change") < -0.02
    ssf.write_report(fit, tmp_path / "report.html", corridor=result)
    assert "2,000 walkers released at 9300,10000" in (tmp_path / "report.html").read_text()
    with pytest.raises(ssf.InputError, match="km from the track"):
        ssf.corridors(fit, (9e6, 0), (0, 0))
    with pytest.raises(ssf.InputError, match="No step could cross 'wall'"):
        ssf.Model(
            "cross_wall", ssf.make_choices(choices.steps, targets={"wall": shapely.LineString([(0, 9e5), (1, 9e5)])})
        )
