"""Formulas mean what they do in R. Expected columns are worked out here by R's documented rules."""

import re

import numpy as np
import pandas as pd
import patsy
import pytest

import bayes_ssf as ssf
from bayes_ssf.formula.encoding import Encoder
from tests.helpers import MOVEMENT, errors_in_sd, estimates, habitat, habitat_track, rows


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    stratum = np.arange(200).repeat(4)
    return pd.DataFrame(
        {
            "stratum": stratum,
            "case": np.tile([1, 0, 0, 0], 200),
            "x": rng.uniform(1, 9, 800),
            "k": rng.choice([0, 5, 7], 800),
            "f": pd.Categorical(rng.choice([4, 1, 2], 800), categories=[4, 9, 1, 2]),
            "hab": rng.choice(["bog", "Field", "wood"], 800),
            "wet": rng.random(800) < 0.5,
            "night": stratum % 2 == 1,
            "temp": rng.normal(size=200)[stratum],
            "season": np.where(stratum % 3, "dry", "rain"),
        }
    )


def columns(formula, table):
    choices = ssf.read_choices(table)
    encoder = ssf.Model(formula, choices, 1).structure.encoder
    x, _ = encoder.encode(choices.lookup(), np.isfinite(choices.offset))
    return dict(zip(encoder.names, x.reshape(len(x), -1), strict=True))


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("I(2 * x %% 3)", lambda t: [2 * (t.x % 3)]),
        ("I((2 * x) %% 3)", lambda t: [(2 * t.x) % 3]),
        ("I((k) / x %% 5 %% 3 * 2)", lambda t: [t.k / (t.x % 5 % 3) * 2]),
        ("I(x * -k %/% 2L)", lambda t: [t.x * np.floor(-t.k / 2)]),
        ("I(x * k %in% c(0, 6:8))", lambda t: [t.x * (t.k != 5)]),
        ("I(!hab %in% c('bog', 'wood'))", lambda t: [t.hab == "Field"]),
        ("log(x, base = 2)", lambda t: [np.log2(t.x)]),
        ("scale(x, scale = F)", lambda t: [t.x - t.x.mean()]),
        ("scale(x, FALSE)", lambda t: [t.x / np.sqrt((t.x**2).sum() / 799)]),
        ("scale(x, center = 1, scale = 4)", lambda t: [(t.x - 1) / 4]),
        ("x:scale(temp)", lambda t: [t.x * (t.temp - t.temp.mean()) / t.temp.std()]),
        ("x:night", lambda t: [t.x * ~t.night, t.x * t.night]),
        ("x:wet", lambda t: [t.x * ~t.wet, t.x * t.wet]),
        ("x:I(temp > 0)", lambda t: [t.x * (t.temp <= 0), t.x * (t.temp > 0)]),
        ("x:as.numeric(night)", lambda t: [t.x * t.night]),
        ("x:night + x:season", lambda t: [t.x * ~t.night, t.x * t.night, t.x * (t.season == "rain")]),
        ("x + temp %in% x", lambda t: [t.x, t.x * t.temp]),
        ("x*temp*night", lambda t: [t.x, t.x * t.temp, t.x * t.night, t.x * t.temp * t.night]),
        ("hab", lambda t: [t.hab == "Field", t.hab == "wood"]),
        ("relevel(factor(k), ref = 2)", lambda t: [t.k == 0, t.k == 7]),
        ("relevel(factor(k), ref = '7')", lambda t: [t.k == 0, t.k == 5]),
        ("relevel(f, 3)", lambda t: [t.f == 4, t.f == 2]),
        ("I(f == 2)", lambda t: [t.f == 2]),
        ("I('5' == factor(k))", lambda t: [t.k == 5]),
        ("as.numeric(f)", lambda t: [t.f.map({4: 1, 9: 2, 1: 3, 2: 4})]),
        ("as.numeric(factor(k))", lambda t: [t.k.map({0: 1, 5: 2, 7: 3})]),
        ("bs(x, knots = c(3, 6))", lambda t: patsy.bs(t.x.to_numpy(), knots=[3, 6]).T),
    ],
)
def test_columns(table, formula, by_hand):
    np.testing.assert_allclose(list(columns(formula, table).values()), np.array(by_hand(table), float), atol=1e-9)


def test_a_logical_keeps_its_plain_name_where_it_has_one_column(table):
    assert list(columns("x*night + wet", table)) == ["x", "x:night", "wet"]
    assert list(columns("x:night", table)) == ["x:night[FALSE]", "x:night[TRUE]"]


def test_logicals_and_factors_are_still_so_in_a_saved_fit(table, tmp_path):
    gappy = table.assign(night=table["night"].astype("boolean").mask(table["stratum"] == 0))
    ssf.save(ssf.fit_em(ssf.Model("x", ssf.read_choices(gappy), 1)), tmp_path / "fit.nc")
    model = ssf.Model("x:night + k:wet + relevel(f, 3)", ssf.load(tmp_path / "fit.nc").model.choices, 1)
    assert [term.partition("[")[2] for term in model.terms] == ["FALSE]", "TRUE]", "FALSE]", "TRUE]", "4]", "2]"]


def test_a_natural_spline_is_straight_beyond_its_boundary_knots(table):
    beyond = (table["x"] > 7).to_numpy()
    for column in columns("ns(x, df = 3, Boundary.knots = c(2, 7))", table).values():
        assert np.polyfit(table["x"][beyond], column[beyond], 2)[0] == pytest.approx(0, abs=1e-9)


def test_a_main_effect_that_is_left_out_is_named(table):
    notes = ssf.Model("x*temp", ssf.read_choices(table), 1).record.notes
    assert any(note.startswith("Left out temp on its own") for note in notes)


@pytest.mark.parametrize(
    ("formula", "switching", "message"),
    [
        ("x*night + temp", "1", "temp is constant within every choice set"),
        ("I(hab == 2)", "1", "there is no class '2'"),
        ("relevel(factor(k), 7)", "1", "ref is a position among 0, 5, 7"),
        ("x + x:offset(k)", "1", r"offset\(k\) has no coefficient"),
        ("x + offset(log(k))", "1", r"offset\(log\(k\)\) is infinite"),
        ("x + offset(hab)", "1", "must be one number"),
        ("hab %in% c('bog')", "1", r"write I\(NAME %in%"),
        ("I(k @ 5)", "1", "is not allowed in a formula"),
        ("I(x + c(1, 2))", "1", "can only follow %in%"),
        ("ns(x, knots = 20)", "1", "knots must differ, and lie between"),
        ("x", "0 + season", r"cannot have 0 \+ or - 1"),
        ("x", "season - 1", r"cannot have 0 \+ or - 1"),
        ("x", "offset(temp)", "belongs in the main formula"),
    ],
)
def test_what_cannot_be_matched_is_refused_by_name(table, formula, switching, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(formula, ssf.read_choices(table), transition_formula=switching)


def test_a_formula_saved_in_the_first_grammar_keeps_its_meaning(table):
    learned = {"ns(x, df=1)": [1.0, 9.0], "scale(2 * x % 3)": [1.0, 2.0]}
    text = "scale(2*x %% 3) + I(f == 2) + ns(x, df=1) + x:night"
    encoder = Encoder(text, learned, {}, [[0, None], [1, None], [2, 1], [3, None, None]])
    x, _ = encoder.encode(ssf.read_choices(table).lookup(), np.ones((200, 4), bool))
    t = table
    np.testing.assert_allclose(x.reshape(4, -1), [((2 * t.x) % 3 - 1) / 2, t.f == 2, (t.x - 1) / 8, t.x * t.night])


def test_an_offset_acts_in_the_fit_and_in_simulation():
    layer = {"height": habitat()["height"]}
    settings = {"rasters": layer, "selection": {"height": 1.0}, "switching": None}
    track = habitat_track(300, mean_step=300, gamma_shape=2, kappa=0, transition=None, **settings)

    def fit(track, terms):
        choices = ssf.make_choices(ssf.make_steps(track), layer, n_controls=88)
        return ssf.fit_em(ssf.Model(f"{MOVEMENT} + {terms}", choices, 1))

    free, shifted = fit(track, "height"), fit(track, "height + offset(0.75 * height)")
    np.testing.assert_allclose(estimates(shifted, "beta"), estimates(free, "beta") - [0, 0, 0, 0.75], atol=1e-4)
    rss = [ssf.relative_selection(each, {"height": 1}, {"height": 0})["rss"] for each in (free, shifted)]
    np.testing.assert_allclose(*rss, rtol=1e-3)
    assert rows(fit(track, "offset(log(step))"), "gamma_shape").empty
    again = ssf.simulate_from_fit(fit(track, "offset(height)"), seed=1)
    assert errors_in_sd(fit(again, "height"), "beta", 1)[3] < 6


def test_rs_fits_of_41_formulas(data):
    table = pd.read_csv(data / "deer/formulas.csv", keep_default_na=False, na_values=["NA"], dtype={"luf": "category"})
    choices = ssf.read_choices(table)
    fits = pd.read_csv(data / "deer/formulas_clogit.csv").dropna().groupby("f", sort=False)
    assert len(fits) == 41
    for formula, in_r in fits:
        fit = ssf.fit_em(ssf.Model(formula, choices, 1))
        assert fit.loglik == pytest.approx(in_r["ll"].iloc[0], abs=1e-3), formula
        found = rows(fit, "beta")
        found.index = [re.sub(r"[\s\[\]]|TRUE\]?$", "", term) for term in found["term"]]
        expected = in_r.set_index(in_r["term"].str.replace(r"\s|TRUE$", "", regex=True))["coef"]
        if formula == "hab + hab:tod":  # R compares with the last class, and the notes say so
            assert any("R's clogit fits the same model" in note for note in fit.model.record.notes)
            continue
        assert sorted(found.index) == sorted(expected.index), formula
        assert ((found["estimate"] - expected).abs() / found["sd"]).max() < 0.01, formula
