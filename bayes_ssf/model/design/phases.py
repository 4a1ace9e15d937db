"""What a model with phases needs of its data, and the terms that it gets if it names none."""

from dataclasses import replace

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.covariates.memory.familiarity import NAME as FAMILIARITY
from bayes_ssf.data.covariates.memory.familiarity import why_no_memory
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError
from bayes_ssf.formula.terms import Formula
from bayes_ssf.model.design.ranges import free_decays
from bayes_ssf.record import Record
from bayes_ssf.settings.model import Specification

FEWEST_DAYS = 30
_MOST_PHASES = 4


def why_no_phases(steps: Steps) -> str | None:
    times = steps.table["start_time"]
    if times.isna().any():
        return "these steps have no times"
    if not steps.interval:
        return "these steps have no regular interval"
    days = times.groupby(steps.table["animal"]).agg(lambda own: (own.max() - own.min()).days).max()
    if days < FEWEST_DAYS:
        return f"the longest track lasts {days} days, and it takes {FEWEST_DAYS} to hold several periods"
    return None


def with_phases(request: Specification, typed: list[Formula], choices: Choices, record: Record) -> Specification:
    """Checked, and with a term by phase if it had none. ``typed`` are its two formulas."""
    n_phases, is_named = request.phases, any(formula.has_phases for formula in typed)
    if not isinstance(n_phases, int) or not 1 <= n_phases <= _MOST_PHASES:
        raise InputError(f"`phases=` must be a whole number from 1 to {_MOST_PHASES}, not {n_phases!r}.")
    if n_phases == 1 and is_named:
        raise InputError("phase() needs more than one phase. Pass `phases=2`, or take the term out of phase().")
    if n_phases == 1:
        return request
    if why := why_no_phases(choices.steps):
        raise InputError(f"Phases switch at a rate a day, and {why}. Fit without `phases=`.")
    gaps = request.gaps or choices.steps.gaps or "bridge"
    phased = Formula(tuple(term for term in typed[0].terms if term.by_phase), ())
    for is_asked, what in (
        (gaps != "bridge", f"`gaps={gaps!r}`, since a phase runs on through every gap"),
        (request.by is not None, "`by=`"),
        (request.exact_walk, "the exact walk"),
        (request.process is not None, "a process of your own"),
        (bool(free_decays(phased)), "a range to estimate inside phase(). Give it, as in decay(dist_road, 300)"),
        (any("phase" in formula.variables for formula in typed), "a variable that is called phase. Rename it"),
    ):
        if is_asked:
            raise InputError(f"Phases cannot be fitted with {what}.")
    if typed[0].intercept_by_phase:
        raise InputError("A step selection function has no intercept, so phase(1) belongs in the transition formula.")
    if request.states == 1 and typed[1].has_phases:
        raise InputError("With one state there is no switching to differ by phase.")
    if is_named:
        return replace(request, gaps=gaps)
    if choices.is_ready_table or why_no_memory(choices.steps, 86_400):
        raise InputError(
            "Say what differs between the phases, as in phase(forest): there is no track to tell roaming by."
        )
    terms = usual_terms(typed[0])
    record.note(f"No term was given to differ by phase, so {terms} is added, which tells resident from roaming.")
    return replace(request, gaps=gaps, formula=f"{request.formula} + {terms}")


def usual_terms(formula: Formula) -> str:
    """A roaming animal leaves familiar ground, and takes longer steps."""
    keys = {term.key for term in formula.terms}
    lengths = [name for name in ("I(-step)", "log(step)") if frozenset([name]) in keys]
    return f"phase({' + '.join([FAMILIARITY, *lengths[:1]])})"
