"""What switching may depend on. Where it changes from step to step, the one matrix that is reported is the share of
each state's steps that each switch follows."""

import numpy as np

from bayes_ssf.kernels.states.chain import expected_flows, stationary
from bayes_ssf.model.chains.chain import Chain
from bayes_ssf.threads import thread_map


class ConstantChain(Chain):
    """The same transition matrix at every step."""

    averaged_for = ()

    def long_run(self, switch: np.ndarray, averaged: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        matrices = self.process.matrices(switch[..., 0])
        return self.process.transitions(matrices), self.process.occupancy(matrices)


class CovariateChain(Chain):
    """The states choose where they are, so which covariates each one meets must be decoded from the steps."""

    averaged_for = ("population", "animal")

    def long_run(self, switch: np.ndarray, averaged: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        assert averaged is not None
        return averaged, stationary(averaged)


class ClockChain(Chain):
    """The clock runs whatever the animal does, so its effect follows from the chain alone."""

    averaged_for = ("animal",)

    def long_run(self, switch: np.ndarray, averaged: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        for_all_groups = switch[:, None].repeat(self.n_groups, axis=1)
        row = self.timeline.row % len(self.covariates)

        def flows_of(draw: np.ndarray) -> np.ndarray:
            return expected_flows(self.matrices(draw), row, self.timeline.first)

        flows = np.array(thread_map(flows_of, for_all_groups, worthwhile=len(row) > 5000 and len(switch) > 100))
        flows = self.process.flows(flows)
        occupancy = flows.sum(axis=-1)
        return flows / occupancy[..., None], occupancy
