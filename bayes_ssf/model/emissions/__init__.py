"""How likely each step is in each state. A new kind is a file here, and a line in ``EMISSIONS``."""

from bayes_ssf.model.emissions.choice_sets import ChoiceSets
from bayes_ssf.model.emissions.emission import Emission
from bayes_ssf.model.emissions.exact_walk import ExactWalk

EMISSIONS: dict[str, type[Emission]] = {
    ChoiceSets.name: ChoiceSets,
    ExactWalk.name: ExactWalk,
}
