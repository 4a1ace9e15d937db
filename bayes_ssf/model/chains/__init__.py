"""The hidden chain of states. ``process`` says what the states are, and ``chain`` lays them along a track."""

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.model.chains.chain import Chain
from bayes_ssf.model.chains.kinds import ClockChain, ConstantChain, CovariateChain
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.design.lookups import names_where
from bayes_ssf.model.design.switching import Switching
from bayes_ssf.record import Record


def build_chain(
    process: StateProcess,
    switching: Switching,
    choices: Choices,
    zone: str,
    group: np.ndarray,
    gaps: str,
    record: Record,
) -> Chain:
    """``group[step]`` says whose coefficients each step follows."""
    variables = set(switching.encoder.variables)
    kind: type[Chain] = CovariateChain
    if not variables:
        kind = ConstantChain
    elif variables <= set(names_where(choices, lambda each: each.by_clock)):
        kind = ClockChain
    return kind.build(
        process, switching, choices, zone, group, gaps != "restart" and bool(choices.steps.interval), record
    )
