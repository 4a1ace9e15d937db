import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ssf as ssf
from tests.helpers import errors_in_sd, estimates, rows, walk

AMT = "sl_ + log(sl_) + cos(ta_)"


@pytest.fixture(scope="module")
def amt():
    """Two animals whose step numbers repeat, with controls from gamma(1.2, 150) and von Mises(0.3)."""
    rng = np.random.default_rng(0)
    steps = ssf.make_steps(ssf.simulate_walk(400, mean_step=200, gamma_shape=2, kappa=1, n_animals=2, seed=1)).table
    table = pd.DataFrame({"id": steps["animal"], "t1_": steps["start_time"], "t2_": steps["end_time"], "case_": True})
    table = table.assign(step_id_=steps.index % 400, sl_=steps["length"], ta_=steps["turn"])
    controls = pd.concat([table] * 12).assign(
        case_=False, sl_=rng.gamma(1.2, 150, 9600), ta_=rng.vonmises(0, 0.3, 9600)
    )
    return pd.concat([table, controls], ignore_index=True)


def fit(table, formula=AMT, **options):
    return ssf.fit_em(ssf.Model(formula, ssf.read_choices(table, **options), 1))


def assert_true_movement(found):
    for name, truth in [("mean_step", 200), ("gamma_shape", 2), ("turn_concentration", 1)]:
        assert errors_in_sd(found, name, truth)[0] < 6


def test_amt_with_and_without_its_tentative_distributions(amt):
    bare, told = fit(amt), fit(amt, tentative_gamma=(1.2, 150), tentative_kappa=0.3)
    assert_true_movement(told)
    np.testing.assert_allclose(estimates(bare, "beta"), estimates(told, "beta"), atol=1e-3)
    assert rows(bare, "mean_step").empty and "`tentative_gamma=" in " ".join(bare.model.record.notes)


def test_hmmssfs_weights_are_per_unit_area(amt):
    km = amt["sl_"] / 1000
    w = stats.gamma.pdf(km, 1.2, scale=0.15) * stats.vonmises.pdf(amt["ta_"], 0.3) / km
    table = pd.DataFrame(
        {"ID": amt["id"], "stratum": amt["step_id_"], "obs": amt["case_"] * 1, "step": km, "angle": amt["ta_"], "w": w}
    )
    found = fit(table, "step + log(step) + cos(angle)", length_unit=1000)
    assert_true_movement(found)
    assert estimates(found, "beta")[1] == pytest.approx(estimates(found, "gamma_shape")[0] - 2)


def test_an_offset_column(amt):
    offset = -stats.gamma.logpdf(amt["sl_"], 1.2, scale=150) - stats.vonmises.logpdf(amt["ta_"], 0.3)
    assert_true_movement(fit(amt.assign(offset=offset), offset="offset"))
    with pytest.warns(ssf.SSFWarning, match="'offset' is not used"):
        ssf.read_choices(amt.assign(offset=offset))


def test_order_of_rows_and_size_of_sets(amt, tmp_path):
    ragged = amt[amt["case_"] | (np.random.default_rng(1).random(len(amt)) < 0.7)]
    ragged.sample(frac=1, random_state=0).to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    choices = ssf.read_choices(tmp_path / "a.csv")
    np.testing.assert_allclose(choices.steps.table["length"], amt["sl_"][:800])
    assert (np.isfinite(choices.offset).sum(), choices.steps.n_segments) == (len(ragged), 2)
    np.testing.assert_allclose(estimates(fit(tmp_path / "a.csv"), "beta"), estimates(fit(ragged), "beta"), atol=1e-5)


@pytest.mark.parametrize("without", [[], ["t1_"], ["t1_", "t2_"]])
def test_a_missing_step_splits_the_chain(amt, without):
    assert ssf.read_choices(amt[amt["step_id_"] != 100].drop(columns=without)).steps.n_segments == 4


def test_a_stratum_with_no_case_is_counted_and_one_with_two_is_named(amt):
    lost = ssf.read_choices(amt.drop(17))
    assert (lost.record.dropped, len(lost)) == ({"sets_without_case": 1}, amt["case_"].sum() - 1)
    assert lost.steps.n_segments == ssf.read_choices(amt).steps.n_segments + 1
    with pytest.raises(ssf.InputError, match="of animal animal1 has no case"):
        ssf.read_choices(amt.assign(case_=False))
    with pytest.raises(ssf.InputError, match="stratum 5 of animal animal2 has 2 cases"):
        ssf.read_choices(pd.concat([amt, amt[405:406]]))
    with pytest.raises(ssf.InputError, match="`animal=`"):
        ssf.read_choices(amt.drop(columns="id"))


def test_a_missing_turn_costs_only_its_step(amt):
    found = fit(amt.assign(ta_=amt["ta_"].mask(amt.index == 0)))
    assert found.model.record.dropped == {"steps_missing_value": 1}


def test_two_states_from_a_table_with_no_lengths():
    steps = ssf.make_steps(walk(300, kappa=[-3, 3])).table
    turns = np.column_stack([steps["turn"], np.random.default_rng(0).uniform(-np.pi, np.pi, (300, 30))])
    table = pd.DataFrame(
        {"stratum": np.arange(300).repeat(31), "used": np.tile(np.arange(31) == 0, 300), "c": np.cos(turns).ravel()}
    )
    assert errors_in_sd(ssf.fit_em(ssf.Model("c", ssf.read_choices(table)), seed=1), "beta", [-3, 3]).max() < 6


def test_a_tentative_rate_given_as_the_scale_is_pointed_out(amt):
    assert not ssf.read_choices(amt, tentative_gamma=(1.2, 150)).record.warnings
    with pytest.warns(ssf.SSFWarning, match=r"controls average 1[78]\d, .* shape 1\.[12]\d* and scale 1[45]\d"):
        ssf.read_choices(amt, tentative_gamma=(1.2, 1 / 150))


def test_few_controls_are_warned_of_with_several_states(amt):
    choices, many = ssf.read_choices(amt), ssf.read_choices(pd.concat([amt, *[amt[~amt["case_"]]] * 8]))
    assert not ssf.Model(AMT, choices, 1).record.warnings + ssf.Model(AMT, many, 2).record.warnings
    with pytest.warns(ssf.SSFWarning, match="about 12 controls a step.* can bias"):
        ssf.Model(AMT, choices, 2)
