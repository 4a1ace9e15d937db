"""A methods paragraph that is true of one fit, and what to try next."""

from bayes_ssf import __version__
from bayes_ssf.data.tracks.intervals import format_duration
from bayes_ssf.data.tracks.steps import resolution_of
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.record import counted
from bayes_ssf.report.sentences import Verdict

_GAPS = {
    "restart": "After each gap the chain of states restarted from its stationary distribution.",
    "bridge": "The chain of states was carried through gaps, and steps that spanned a gap were not used.",
    "use": (
        "The chain of states was carried through gaps. A step that spanned up to six intervals was attributed to the "
        "fastest state visited, with terms that let its movement differ."
    ),
}
_NEXT = {
    "Fitting": "Settle the cautions about the fitting first.",
    "Controls": "Fit again with more controls.",
    "GPS error": "Run bayes-ssf correct before reading much into the slowest state.",
    "Priors": "Refit under other priors, and report whether the conclusions hold.",
    "Model": (
        "Run bayes-ssf suggest. It tries better lengths, turns and switching, and shows whether the habitat "
        "conclusions change."
    ),
    "Range": (
        "The real animal stays closer to home than the model does. Add dist_NAME for a target at the centre of its "
        "range, above all before making maps."
    ),
}


def methods_paragraph(fit: Fit) -> str:
    model, steps = fit.model, fit.model.choices.steps
    scheme, n_controls = model.emission.controls
    every = f" of {format_duration(steps.interval)}" if steps.interval else ""
    sentences = [
        f"We fitted a step selection function with {counted(model.n_states, 'state')} (Nicosia et al. 2017) to "
        f"{len(steps):,} steps{every} by {counted(len(steps.animals), 'animal')}, using bayes_ssf {__version__}.",
        f"Its terms were {model.formula}, with step lengths in units of {steps.step_unit:g} m.",
    ]
    if model.n_states > 1:
        constant = model.transition_formula == "1"
        sentences.append(
            "Switching probabilities were constant."
            if constant
            else f"The logits of switching depended on {model.transition_formula}."
        )
        sentences += (
            [_GAPS[model.structure.gaps]] if steps.n_segments > len(steps.animals) or steps.gaps == "use" else []
        )
    if n_controls:
        how = {"lattice": "placed on a lattice over length and turn", "imported": "prepared beforehand"}.get(
            scheme, f"drawn at random ({scheme} lengths)"
        )
        sentences.append(f"Each step was compared with up to {counted(n_controls, 'control')}, {how}.")
    if resolution := resolution_of(steps):
        sentences.append(f"Steps of zero length were taken to be shorter than {resolution:.2g} m.")
    sentences.append(fit._how_fitted())
    if fit.priors is not None:
        chosen = f", except on {', '.join(fit.priors.chosen)}" if fit.priors.chosen else ""
        sentences.append(f"Priors were the package's weak defaults{chosen}.")
    sentences.append(f"We report 95% intervals that are robust to dependence within {model.blocks.description}.")
    return " ".join(sentences)


def next_steps(verdicts: list[Verdict]) -> list[str]:
    same = {"Residuals": "Model", "Tracks": "Model"}
    topics = {same.get(verdict.topic, verdict.topic) for verdict in verdicts if not verdict.ok}
    return [advice for topic, advice in _NEXT.items() if topic in topics]
