"""The final fit, made again if a serious caution has a remedy that needs no judgement."""

from collections.abc import Callable, Mapping
from typing import Any

from bayes_ssf.caution import Caution
from bayes_ssf.choosing.decisions import TAKEN, Decisions
from bayes_ssf.data.choices.controls import fibonacci_from
from bayes_ssf.inference.cautions.control_error import LIMIT, usual_control_error
from bayes_ssf.inference.estimates import checked
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.holding import movement_alone
from bayes_ssf.inference.methods import fit_by
from bayes_ssf.model.model import Model
from bayes_ssf.progress import stage
from bayes_ssf.settings.fitting import Modelling, Settings
from bayes_ssf.settings.options import changed, with_values

_MOST_REFITS = 2
_NEED_NO_JUDGEMENT = {"controls", "n_controls", "draws", "tune", "target_accept"}


def enough_controls(mode: Fit, n_controls: int, n_steps: int, log: Decisions) -> dict[str, Any]:
    """The error is in standard errors, which are smaller for all the steps than for a sample of them."""
    if (errors := usual_control_error(mode)) is None:
        return {}
    worst = errors["error_in_se"].abs().max() * (n_steps / len(mode.model.choices)) ** 0.5
    if not worst > LIMIT:
        return {}
    # The error falls about as fast as the controls grow.
    more = min(fibonacci_from(int(n_controls * worst / LIMIT) + 2) - 1, int(errors["n_controls"].iloc[0]))
    log.add(
        f"{more} controls",
        TAKEN,
        f"with {mode.model.choices.n_controls}, an estimate is off by {worst:.1f} standard errors",
    )
    return {"controls": "lattice", "n_controls": more}


def fit_and_mend(
    build: Callable[[Modelling], Model], settings: Settings, log: Decisions, progress: bool
) -> tuple[Fit, Settings]:
    for n_refits in range(_MOST_REFITS + 1):
        fitting = settings.fitting
        with stage("Placing the controls", progress):
            model = build(settings.modelling)
        fit = fit_by(fitting.method, model, fitting.seed, progress=progress, **changed(fitting.sampler))
        with stage("Measuring the error due to the controls", progress):
            checked(fit)
        remedies = {each.code: remedy for each in fit.cautions if each.serious and (remedy := _remedy(each, fit.model))}
        if not remedies or n_refits == _MOST_REFITS:
            break
        for code, remedy in remedies.items():
            change = ", ".join(f"`{name}={value!r}`" for name, value in remedy.items())
            log.add(f"fit again with {change}", TAKEN, f"the fit had the serious caution {code}")
            settings = with_values(settings, remedy)
    return fit, settings


def _remedy(caution: Caution, model: Model) -> Mapping[str, Any]:
    """A caution may also advise pace or the daily rhythm, but those have been tried."""
    if caution.code in ("states_changed", "several_modes") and not model.structure.held and movement_alone(model):
        return {"hold_states": True}
    return caution.retry if caution.retry.keys() <= _NEED_NO_JUDGEMENT else {}
