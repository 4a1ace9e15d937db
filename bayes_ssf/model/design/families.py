"""Short names in formulas: for distributions of lengths and turns, and for harmonics of the day."""

import re

from bayes_ssf.data.tracks.intervals import format_duration
from bayes_ssf.errors import InputError

FAMILIES = {
    "gamma(step)": "log(step) + I(-step)",
    "lognormal(step)": "log(step) + I(log(step)^2)",
    "weibull(step)": "log(step) + I(-sqrt(step))",
    "gengamma(step)": "log(step) + I(-sqrt(step)) + I(-step)",
    "paced(step)": "I(-step/pace)",
    "vonmises(turn)": "cos(turn)",
    "sharp(turn)": "cos(turn) + I(-abs(turn))",
    "twopeaked(turn)": "cos(turn) + cos(2*turn)",
}
_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_CALL = re.compile(_QUOTED + r"|(?<![\w.])(\w+)\s*\(\s*(step|turn)\s*\)")
_DAILY = re.compile(_QUOTED + r"|(?<![\w.])daily\s*\(([^)]*)\)")
_USUAL_HARMONICS, _MOST_HARMONICS = 2, 11


def most_harmonics(interval: float | None) -> int:
    """Each takes two of the times of day at which steps start, and the mean takes one."""
    return int(min(max((86_400 / interval - 1) / 2, 0), _MOST_HARMONICS)) if interval else _MOST_HARMONICS


def _harmonics(arguments: str, interval: float | None) -> str:
    if not (call := re.fullmatch(r"\s*([\w.]+|`[^`]+`)\s*(?:,\s*([1-9]\d*)\s*)?", arguments)):
        raise InputError(f"daily({arguments}) should be written daily(hour), or daily(hour, 3) for three harmonics.")
    most = most_harmonics(interval)
    if (wanted := int(call[2] or min(_USUAL_HARMONICS, most) or 1)) > most:
        steps = f"Steps of {format_duration(interval)}" if interval else "Steps"
        raise InputError(f"{steps} can show {most or 'no'} harmonics of the day, so daily({arguments}) has too many.")
    return " + ".join(f"{wave}({2 * n}*pi*{call[1]}/24)" for n in range(1, wanted + 1) for wave in ("cos", "sin"))


def spell_out(formula: str, interval: float | None) -> str:
    """For steps of that ``interval``, in seconds."""

    def terms(call: re.Match[str]) -> str:
        family = FAMILIES.get(f"{call[1]}({call[2]})")
        return call[0] if family is None else f"({family})"

    def harmonics(call: re.Match[str]) -> str:
        return call[0] if call[1] is None else f"({_harmonics(call[1], interval)})"

    return _DAILY.sub(harmonics, _CALL.sub(terms, formula)) if isinstance(formula, str) else formula
