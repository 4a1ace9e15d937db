import numpy as np
import pytest
from scipy.special import expit

import bayes_ssf as ssf
from tests.helpers import BY_HOUR, estimates, rows


def test_the_coefficients_of_switching_are_named_by_the_state_entered(habitat_post):
    summary = habitat_post.summary()
    assert rows(summary, "transition_beta")["term"].tolist() == [
        "2:Intercept",
        f"2:{BY_HOUR}",
        "1:Intercept",
        f"1:{BY_HOUR}",
    ]


def test_relative_selection_is_the_exponential_of_a_contrast(habitat_post):
    beta = habitat_post.idata["posterior"]["beta"]
    contrast = beta.sel(term="cover[meadow]") - beta.sel(term="cover[bog]") + 2 * beta.sel(term="height")
    table = ssf.relative_selection(habitat_post, {"cover": "meadow", "height": 3}, {"cover": "bog"}, at={"height": 1})
    np.testing.assert_allclose(table["rss"], np.exp(contrast.mean(("chain", "draw"))))
    np.testing.assert_allclose(table["log_upper"], contrast.quantile(0.975, ("chain", "draw")))
    np.testing.assert_allclose(table["probability"], (contrast > 0).mean(("chain", "draw")))


def test_curves_along_a_gradient_and_across_classes(habitat_post):
    beta = habitat_post.idata["posterior"]["beta"].mean(("chain", "draw"))
    curve = ssf.selection_curve(habitat_post, "height", [0, 1, 2], reference=1)
    np.testing.assert_allclose(curve["log_rss"], np.outer(beta.sel(term="height"), [-1, 0, 1]).ravel(), atol=1e-12)
    classes = ssf.selection_curve(habitat_post, "cover").query("state == 2").set_index("value")["log_rss"]
    assert classes.to_dict() == pytest.approx(
        {"wood": 0, **{name: beta.sel(state=2, term=f"cover[{name}]").item() for name in ("meadow", "bog")}}
    )


def test_contrasts_between_states(habitat_post, mle):
    table = ssf.contrast_states(habitat_post).set_index("term")
    is_stronger = (habitat_post.idata["posterior"]["beta"].diff("state") > 0).mean(("chain", "draw", "state"))
    np.testing.assert_allclose(table["probability"], is_stronger.sel(term=list(table.index)))
    assert len(ssf.contrast_states(habitat_post, "cover")) == 2
    assert ssf.contrast_states(mle, "cos(turn)")["estimate"].item() == pytest.approx(
        np.diff(estimates(mle, "beta")[[2, 5]]).item()
    )


def test_switching_curves_follow_the_coefficients(habitat_post):
    coefficients = habitat_post.idata["posterior"]["transition_beta"].to_numpy().reshape(-1, 2, 2)
    leave = expit(coefficients @ [1, np.cos(2 * np.pi * 9 / 24)])
    table = ssf.switching_curve(habitat_post, "hour", [9])
    np.testing.assert_allclose(estimates(table, "transition")[[1, 2]], leave.mean(axis=0))
    share = np.full(len(coefficients), 0.5)
    for hour in range(24 * 10 + 10):
        leave = expit(coefficients @ [1, np.cos(2 * np.pi * hour / 24)])
        share = share * (1 - leave[:, 0]) + (1 - share) * leave[:, 1]
    assert estimates(table, "occupancy")[0] == pytest.approx(share.mean())


@pytest.mark.parametrize(
    ("first", "message"), [({"cover": "lake"}, "one of wood, meadow, bog"), ({"depth": 1}, "does not use 'depth'")]
)
def test_an_unknown_habitat_is_named(habitat_post, first, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.relative_selection(habitat_post, first, {})
