"""How likely each step is in each state. A new kind is a file here, and a line in ``EMISSIONS``."""

from bayes_ssf.model.emissions.by_class import ExpansionByClass
from bayes_ssf.model.emissions.choice_sets import ChoiceSets
from bayes_ssf.model.emissions.emission import Emission
from bayes_ssf.model.emissions.exact_walk import ExactWalk
from bayes_ssf.model.emissions.expansion import Expansion, ExpansionInPart

EMISSIONS: dict[str, type[Emission]] = {
    ChoiceSets.name: ChoiceSets,
    ExactWalk.name: ExactWalk,
}
KERNELS = {kind.name: kind.kernels for kind in EMISSIONS.values()} | {
    kind.name: kind.kernels for kind in (Expansion, ExpansionInPart, ExpansionByClass)
}
