"""A new block of parameters is one class, as docs/architecture.md says."""

import numpy as np
import pytest

import bayes_ssf as ssf
from bayes_ssf.inference.refits import another_model, mode_near
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.model.random_walk import model_for
from bayes_ssf.settings.model import Specification
from tests.animals import steps_of, wander
from tests.helpers import MOVEMENT, SHORT, errors_in_sd, estimates, finite_differences, rows


class Warmth(EmissionPart):
    """A column that is normal, with sd 1 and a mean for each state."""

    name, priors = "warmth", {"mean_warmth": (0, 5)}

    def measure(self, steps, n_states):
        values = steps.extras[["warmth"]].to_numpy()
        return np.hstack([values, np.ones(values.shape)]), -0.5 * values.repeat(n_states, 1) ** 2

    def natural(self, parameters, maths):
        return [parameters[0], -0.5 * parameters[0] ** 2]

    def rows(self, parameters):
        return {"mean_warmth": parameters[0]}

    def draw(self, parameters, rng):
        return rng.normal(parameters[:, 0])


@pytest.fixture(scope="module")
def model():
    table = wander(600, 1)
    table["warmth"] = np.random.default_rng(0).normal(np.array([2, -1])[table["true_state"]])
    choices = ssf.make_choices(steps_of(table), n_controls=33)
    return model_for(Specification(MOVEMENT, own_parts=(Warmth(),)), choices)


def test_it_is_estimated_by_em_and_by_nuts(model):
    extras = model.choices.steps.extras
    by_state, mle = extras["warmth"].groupby(extras["true_state"]), ssf.fit_em(model, seed=1, n_starts=3)
    np.testing.assert_allclose(rows(mle, "mean_warmth")["sd"], by_state.size() ** -0.5, rtol=0.1)
    for fit in (mle, ssf.sample(model, **SHORT)):
        assert errors_in_sd(fit, "mean_warmth", by_state.mean()).max() < 1


def test_its_gradient(model):
    objective = ssf.Posterior.objective_for(model)
    theta = model.priors.mu + 0.1 * np.random.default_rng(0).normal(size=model.layout.size)
    slopes = finite_differences(lambda at: objective.value_and_gradient(at)[0], theta, 1e-5)
    np.testing.assert_allclose(objective.value_and_gradient(theta)[1], slopes, rtol=1e-4, atol=1e-3)


def test_it_reaches_refits_and_simulation(model, tmp_path):
    mle = ssf.fit_em(model, seed=1, n_starts=3)
    refit = mode_near(another_model(model, formula=f"{MOVEMENT} + sin(turn)"), mle)
    assert errors_in_sd(refit, "mean_warmth", estimates(mle, "mean_warmth")).max() < 1
    simulated = ssf.simulate_from_fit(mle, n_steps=2000, seed=1).extras
    np.testing.assert_allclose(
        simulated.groupby("true_state")["warmth"].mean(), estimates(mle, "mean_warmth"), atol=0.5
    )
    with pytest.raises(ssf.InputError, match="warmth"):
        ssf.save(mle, tmp_path / "fit.nc")
