import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.helpers import MOVEMENT, estimates, walk


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"stratum": np.arange(300).repeat(5), "x": rng.uniform(1, 9, 1500), "z": rng.normal(size=1500)}
    )
    table["land.use"] = rng.choice(["bog", "field", "wood"], 1500)
    table["code"], table["night"] = rng.choice([10, 20, 30], 1500), table["stratum"] % 2
    utility = 0.3 * table["x"] + (table["land.use"] == "wood") + rng.gumbel(size=1500)
    return table.assign(case=utility == utility.groupby(table["stratum"]).transform("max"))


def fit(formula, table):
    return ssf.fit_em(ssf.Model(formula, ssf.read_choices(table), 1))


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("x + I(x^2)", lambda t: {"x": t.x, "I(x^2)": t.x**2}),
        ("I( - x ^ 2 ) + sqrt(x)", lambda t: {"I( - x ^ 2 )": -(t.x**2), "sqrt(x)": t.x**0.5}),
        ("x*z", lambda t: {"x": t.x, "z": t.z, "x:z": t.x * t.z}),
        ("(x + z)^2 - z", lambda t: {"x": t.x, "x:z": t.x * t.z}),
        ("x + x:night", lambda t: {"x": t.x, "x:night": t.x * t.night}),
        ("scale(x)", lambda t: {"scale(x)": (t.x - t.x.mean()) / t.x.std()}),
        ("factor(code)", lambda t: {f"factor(code)[{c}]": t.code == c for c in (20, 30)}),
        ("land.use", lambda t: {f"land.use[{c}]": t["land.use"] == c for c in ("field", "wood")}),
        (
            "relevel(land.use, ref='wood')",
            lambda t: {f"relevel(land.use, ref='wood')[{c}]": t["land.use"] == c for c in ("bog", "field")},
        ),
        (
            "I(land.use == 'bog' & x > 3)",
            lambda t: {"I(land.use == 'bog' & x > 3)": (t["land.use"] == "bog") & (t.x > 3)},
        ),
        ("case ~ x + strata(stratum)", lambda t: {"x": t.x}),
    ],
)
def test_r_syntax_gives_the_columns_made_by_hand(table, formula, by_hand):
    columns = by_hand(table)
    plain = table[["stratum", "case"]].assign(**{f"c{i}": values * 1.0 for i, values in enumerate(columns.values())})
    typed = fit(formula, table)
    assert typed.model.terms == list(columns)
    np.testing.assert_allclose(
        estimates(typed, "beta"), estimates(fit("+".join(plain.columns[2:]), plain), "beta"), atol=1e-4
    )


@pytest.mark.parametrize(
    ("spline", "same_curves"),
    [
        ("bs(x, df=3)", "x + I(x^2) + I(x^3)"),
        ("poly(x, 2)", "x + I(x^2)"),
        ("ns(x, df=1)", "x"),
        ("bs(x, df=2, degree=1)", "x + pmax(x, {median})"),
    ],
)
def test_splines_span_the_curves_they_should(table, spline, same_curves):
    expected = fit(same_curves.format(median=table["x"].median()), table).loglik
    assert fit(spline, table).loglik == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "I(open('{marker}', 'w'))",
        "__import__('pathlib').Path('{marker}').touch()",
        "{{open('{marker}', 'w')}}",
        "I(x.tofile('{marker}'))",
        "I([open('{marker}', 'w') for _ in x])",
        "I((lambda: x)())",
        "np.log(x)",
        "I(x[0])",
    ],
)
def test_a_formula_never_runs_python(table, tmp_path, formula):
    with pytest.raises(ssf.InputError):
        fit(formula.format(marker=tmp_path / "ran"), table)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + nigth", "'nigth'.*Did you mean 'night'"),
        ("x + night", "night is constant within every choice set"),
        ("x + z + I(x - 2*z)", r"x and z and I\(x - 2\*z\) are collinear"),
        ("log(z)", r"log\(z\) is infinite, undefined"),
        ("x + (1 | stratum)", "strata are built in"),
        ("x + (1|step_id_) + (0 + z | animal)", "strata are built in"),
        ("x + (z", "brackets"),
        ("x +", "term is missing"),
        ("1", "no terms"),
        ("log(land.use)", "arithmetic on text"),
        ("x + state3(z)", "state that does not exist"),
    ],
)
def test_a_bad_formula_names_its_fault(table, formula, message):
    with pytest.raises(ssf.InputError, match=message):
        fit(formula, table)


def test_a_number_column_with_stray_text_is_pointed_out(table):
    spoiled = table.assign(code=table["code"].astype(str).mask(table.index % 50 == 0, "#DIV/0!"))
    with pytest.warns(ssf.SSFWarning, match="code is read as classes, not numbers, because it holds '#DIV/0!'"):
        ssf.Model("code", ssf.read_choices(spoiled), 1)


def test_terms_can_be_shared_or_confined(steps):
    fitted = ssf.fit_em(
        ssf.Model(f"{MOVEMENT} + shared(sin(turn)) + state2(cos(2*turn))", ssf.make_choices(steps)), seed=1
    )
    beta = fitted.summary().query("parameter == 'beta'").groupby("term")
    assert beta["estimate"].nunique()["sin(turn)"] == 1
    assert beta.get_group("cos(2*turn)")["state"].tolist() == [2]
    assert fitted.n_parameters == 6 + 2 + 2


def test_too_few_steps():
    with pytest.raises(ssf.InputError, match="Too few steps: 10"):
        ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(walk(10))))


def test_priors_are_printed_and_set_by_term(model):
    tight = model.with_priors({"cos(turn)": [ssf.Normal(3, 0.001), ssf.Normal(0, 5)]})
    assert "cos(turn)[1] ~ Normal(3, 0.001)" in repr(tight) and "mean_step ~ LogNormal" in repr(tight)
    assert estimates(ssf.fit_map(tight, seed=1), "beta")[2] == pytest.approx(3, abs=0.01)
    with pytest.raises(ssf.InputError, match="no parameter 'forest'"):
        model.with_priors({"forest": ssf.Normal(0, 1)})
    with pytest.raises(ssf.InputError, match="must be one LogNormal"):
        model.with_priors({"mean_step": ssf.Normal(0, 1)})
