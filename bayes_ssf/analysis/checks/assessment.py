"""Every routine check of one fit, each made once and only if it is asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import pandas as pd
import xarray as xr

from bayes_ssf.analysis.checks.against_mle import compare_to_mle, mle_beside
from bayes_ssf.analysis.checks.predictive import checked_variables, posterior_predictive
from bayes_ssf.analysis.checks.residuals import pseudo_residuals
from bayes_ssf.analysis.checks.sensitivity import FEWEST_DRAWS, about_priors, prior_sensitivity
from bayes_ssf.analysis.checks.whole_tracks import can_check_tracks, check_tracks
from bayes_ssf.analysis.checks.without_memory import WithoutMemory, without_memory
from bayes_ssf.analysis.decoding import decode
from bayes_ssf.analysis.questions.groups import compare_groups
from bayes_ssf.analysis.questions.periods import phase_periods
from bayes_ssf.analysis.questions.shifts import range_shifts
from bayes_ssf.analysis.questions.stays import stays
from bayes_ssf.caution import UNCLASSIFIED, Caution
from bayes_ssf.data.tracks.steps import has_positions
from bayes_ssf.errors import SSFError
from bayes_ssf.inference.cautions.animals import about_pooling
from bayes_ssf.inference.cautions.control_error import check_controls, usual_control_error
from bayes_ssf.inference.cautions.of_estimates import about_search
from bayes_ssf.inference.cautions.persistence import about_persistence
from bayes_ssf.inference.cautions.returns import about_returns
from bayes_ssf.inference.fits.estimate import Estimate
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.state_names import with_names


@dataclass(frozen=True, eq=False)
class Assessment:
    """A check that does not apply to this kind of fit is None."""

    fit: Fit

    @cached_property
    def states(self) -> xr.Dataset:
        return decode(self.fit)

    @cached_property
    def stays(self) -> pd.DataFrame | None:
        return stays(self.fit, states=self.states) if has_positions(self.fit.model.choices.steps) else None

    @cached_property
    def periods(self) -> pd.DataFrame | None:
        return phase_periods(self.fit) if self.fit.model.n_phases > 1 else None

    @cached_property
    def shifts(self) -> pd.DataFrame | None:
        return None if self.periods is None else range_shifts(self.fit.model.choices.steps, self.periods)

    @cached_property
    def mle(self) -> Estimate | None:
        """None where the likelihood has no maximum, which need not stop a fit with priors."""
        try:
            return mle_beside(self.fit)
        except SSFError:
            return None

    @cached_property
    def against_mle(self) -> pd.DataFrame | None:
        return (
            compare_to_mle(cast(Posterior, self.fit), self.mle) if self.fit.uncertainty.n_draws and self.mle else None
        )

    @property
    def control_error(self) -> pd.DataFrame | None:
        return usual_control_error(self.fit)

    @cached_property
    def sensitivity(self) -> pd.DataFrame | None:
        post = cast(Posterior, self.fit)
        can_scale = post.uncertainty.n_draws >= FEWEST_DRAWS and "log_prior" in post.idata.children
        return prior_sensitivity(post) if can_scale else None

    @cached_property
    def predictive(self) -> pd.DataFrame | None:
        return posterior_predictive(self.fit) if checked_variables(self.fit.model) else None

    @cached_property
    def residuals(self) -> xr.Dataset | None:
        choices = self.fit.model.choices
        return None if choices.length is None and choices.turn is None else pseudo_residuals(self.fit)

    @cached_property
    def tracks(self) -> pd.DataFrame | str | None:
        """Text says why the fit could not be simulated."""
        try:
            return check_tracks(self.fit) if can_check_tracks(self.fit.model) else None
        except SSFError as error:
            return str(error)

    @cached_property
    def groups(self) -> pd.DataFrame | None:
        return None if self.fit.model.structure.by is None else compare_groups(self.fit)

    @cached_property
    def without_memory(self) -> WithoutMemory | None:
        try:
            return without_memory(self.fit)
        except SSFError:
            return None

    @cached_property
    def of_the_fit(self) -> list[Caution]:
        """The fit's own cautions, and any that it lacks because an earlier release made it or it was never checked."""
        fit = self.fit
        fresh = check_controls(fit)
        if not any(caution.code in ("no_persistence", "seasons") for caution in fit.cautions):
            fresh += about_persistence(fit)
        if any(caution.code == UNCLASSIFIED for caution in fit.cautions):
            fresh += about_search(fit) + about_pooling(fit) + about_returns(fit)
        names = fit.model.structure.state_names
        return list({with_names(caution.text, names): caution for caution in [*fit.cautions, *fresh]}.values())

    @cached_property
    def of_the_priors(self) -> list[Caution]:
        return [] if self.sensitivity is None else about_priors(self.sensitivity)

    @property
    def cautions(self) -> list[Caution]:
        """Those that every folder of results gets."""
        return [*self.fit.model.record.cautions, *self.of_the_fit, *self.of_the_priors]
