import pytest

import bayes_ssf as ssf
from bayes_ssf.report.tables import states_at_a_glance
from tests.animals import gamma, steps_of, wander
from tests.helpers import MOVEMENT


@pytest.mark.parametrize(
    ("kappa", "n_steps", "said"),
    [((-0.6, 3), 2000, ["slightly back", "mostly onward"]), ((0.05, 0.6), 7000, ["almost any way", "slightly onward"])],
)
def test_it_says_how_strongly_a_state_keeps_its_heading(kappa, n_steps, said):
    table = wander(n_steps, 1, gamma([100, 1500]), kappa, side=1e7)
    fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table), n_controls=54)), seed=1, n_starts=2)
    assert states_at_a_glance(fit)["turns"].tolist() == said
