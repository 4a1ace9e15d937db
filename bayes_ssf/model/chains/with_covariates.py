"""Switching that changes from step to step. The one matrix reported is the share of each state's steps that each
switch follows."""

import numpy as np

from bayes_ssf.kernels.chain import expected_flows, stationary
from bayes_ssf.model.chains.chain import Chain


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
        flows = np.array([expected_flows(self.matrices(each), row, self.timeline.first) for each in for_all_groups])
        occupancy = flows.sum(axis=-1)
        return flows / occupancy[..., None], occupancy
