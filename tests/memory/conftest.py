import pytest

import bayes_ssf as ssf
from tests.animals import homebody, layer, patches, steps_of
from tests.helpers import MOVEMENT


@pytest.fixture(scope="package")
def home_track():
    return homebody(600, 1, habitat=patches(), selection=0.7)


@pytest.fixture(scope="package")
def home_fit(home_track):
    choices = ssf.make_choices(steps_of(home_track), {"forest": layer(patches())}, n_controls=88)
    return ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest + familiarity", choices, 1), seed=1)
