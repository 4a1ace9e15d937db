"""Short names for distributions of lengths and turns. Each stands for the terms whose kernel it is."""

import re

FAMILIES = {
    "gamma(step)": "log(step) + I(-step)",
    "lognormal(step)": "log(step) + I(log(step)^2)",
    "weibull(step)": "log(step) + I(-sqrt(step))",
    "gengamma(step)": "log(step) + I(-sqrt(step)) + I(-step)",
    "vonmises(turn)": "cos(turn)",
    "sharp(turn)": "cos(turn) + I(-abs(turn))",
    "twopeaked(turn)": "cos(turn) + cos(2*turn)",
}
_CALL = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|(?<![\w.])(\w+)\s*\(\s*(step|turn)\s*\)""")


def spell_out(formula: str) -> str:
    def terms(call: re.Match[str]) -> str:
        family = FAMILIES.get(f"{call[1]}({call[2]})")
        return call[0] if family is None else f"({family})"

    return _CALL.sub(terms, formula) if isinstance(formula, str) else formula
