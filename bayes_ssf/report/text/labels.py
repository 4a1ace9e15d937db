"""Terms and the summary's rows, as a person would name them."""

import re
from typing import Any

import pandas as pd

_TERMS = (
    (r"log\(step\)", "log of step length"),
    (r"I\(-step\)", "minus step length"),
    (r"I\(-step/pace\)", "minus step length over pace"),
    (r"I\(log\(step\)(?:\^|\*\*)2\)", "squared log of step length"),
    (r"I\(-sqrt\(step\)\)", "minus root of step length"),
    (r"cos\(turn\)", "cosine of turn"),
    (r"sin\(turn\)", "sine of turn"),
    (r"cos\(to_([\w.]+)\)", r"heading for \1"),
    (r"(?:scale|center)\(([\w.]+)\)", None),
    (r"log\(([\w.]+)\)", r"log of \1"),
    (r"I\(([\w.]+)(?:\^|\*\*)2\)", r"\1 squared"),
    (r"poly\(([\w.]+),.*\)\[(\d+)\]", r"\1, degree \2"),
    (r"[nb]?s\(([\w.]+)(?:,.*)?\)\[(\d+)\]", r"\1, spline part \2"),
    (r"(?:(?:as\.)?factor|C|relevel)\(([\w.]+)[^\[]*\)\[(.*)\]", r"\1: \2"),
    (r"([\w.]+)\[(.*)\]", r"\1: \2"),
)
_PARAMETERS = {
    "mean_step": "mean step (m)",
    "gamma_shape": "shape of step lengths",
    "gamma_rate": "rate of step lengths (per m)",
    "turn_concentration": "concentration of turns",
    "mean_turn": "mean turn (radians)",
    "mean_cos_turn": "mean cosine of turns",
    "occupancy": "share of time",
    "dwell_steps": "mean stay (steps)",
    "dwell_hours": "mean stay (hours)",
    "animal_mean_step": "mean step (m)",
    "animal_sd": "sd between animals",
    "smooth_edf": "degrees of freedom",
}


def _factors(term: str) -> list[str]:
    """Split at the colons that are in no brackets."""
    found, depth = [""], 0
    for letter in term:
        depth += (letter in "([") - (letter in ")]")
        found += [""] if letter == ":" and depth == 0 else []
        found[-1] += letter * (letter != ":" or depth != 0)
    return found


def _factor(text: str) -> str:
    if wave := re.fullmatch(r"(cos|sin)\((\d+)\*pi\*hour/24\)", text.replace(" ", "")):
        return f"{'cosine' if wave[1] == 'cos' else 'sine'} of the {48 / int(wave[2]):g}-hour cycle"
    for pattern, words in _TERMS:
        if found := re.fullmatch(pattern, text, re.DOTALL):
            text = found.expand(words or rf"\1, {'standardised' if text[0] == 's' else 'centred'}")
            break
    name, colon, rest = text.partition(": ")
    name = re.sub(r"^cross_(?=\w)", "crossing ", re.sub(r"(^|of )dist_(?=\w)", r"\1distance to ", name))
    return re.sub(r"(?<=\w)_start(?=$|,)", " at the start", name) + colon + rest


def term_label(term: str) -> str:
    """One that has no usual name stays as it was typed."""
    return " \u00d7 ".join(map(_factor, _factors(term)))


def row_label(parameter: str, term: Any) -> str:
    """Without the row's state."""
    term = "" if pd.isna(term) else str(term)
    first, _, rest = term.partition(":")
    if parameter == "beta":
        return term_label(term)
    if parameter == "transition":
        return f"chance of state {term} next"
    if parameter == "transition_beta":
        return f"switch to state {first}: {term_label(rest)}"
    if parameter == "phase_beta":
        return f"phase {first}: {term_label(rest)}"
    if parameter == "phase_dwell_days":
        return f"phase {term}: mean length (days)"
    name = _PARAMETERS.get(parameter, parameter if " " in parameter else parameter.replace("_", " "))
    if parameter.startswith("animal_") and parameter != "animal_sd":
        return f"{first}: {term_label(rest) if parameter == 'animal_beta' else f'{name} {rest}'.strip()}"
    return f"{name}: {term_label(term)}" if term else name
