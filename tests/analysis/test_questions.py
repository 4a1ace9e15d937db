"""Groups and ranges, against animals whose rules are known."""

import numpy as np
import pandas as pd
import shapely

import bayes_ssf as ssf
from tests.animals import SIDE, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, rows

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
