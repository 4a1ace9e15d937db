"""Smooths in two states: their bands, their degrees of freedom and their tests."""

import numpy as np

import bayes_ssf as ssf
from tests.animals import gamma, layer, steps_of, wander
from tests.calibration.claims import claim, study
from tests.helpers import MOVEMENT

SIDE = 80_000.0
HEIGHT = np.random.default_rng(0).uniform(-1, 1, (800, 800))
SHAPES = {
    "hump": lambda x: -2 * x**2,
    "wave": lambda x: 0.7 * np.sin(2 * np.pi * x),
    "line": lambda x: 0.8 * x,
    "reversal": lambda x: x,
}


def _daily(hour):
    return np.cos(2 * np.pi * hour / 24)


@study(12, **{f"{name}_{method}": (name, method) for name in SHAPES for method in ("em", "nuts")})
def smoothing(seed, name, method):
    """State 2 has the shape, and state 1 has no effect at all. One point in six is judged."""
    strength = (lambda state, t: state * _daily(t)) if name == "reversal" else (lambda state, t: state)
    table = wander(2500, seed, gamma([120, 400]), habitat=SHAPES[name](HEIGHT), selection=strength, side=SIDE)
    choices = ssf.make_choices(steps_of(table), {"height": layer(HEIGHT, SIDE)}, n_controls=143)
    term = "s(hour, by=height)" if name == "reversal" else "s(height)"
    model = ssf.Model(f"{MOVEMENT} + {term}", choices)
    options = {"draws": 400, "tune": 200, "chains": 2, "progress": False} if method == "nuts" else {}
    fit = (ssf.sample if options else ssf.fit_em)(model, seed=seed, n_starts=3, **options)
    curve, tests = ssf.smooth_curve(fit, term).query("state == '2'"), ssf.smooth_tests(fit)
    seen = np.asarray(choices.values["height"])[:, 0]
    truth = _daily(curve["value"]) if name == "reversal" else SHAPES[name](curve["value"]) - SHAPES[name](seen).mean()
    held = truth.between(curve["robust_lower"], curve["robust_upper"]).to_numpy()
    for start in range(0, len(held), 6):
        yield claim(f"the band holds at point {start + 1}", held[start + seed % 6])
    yield claim("the test finds the effect", tests["p_value"][1] < 0.05)
    yield claim("the test finds none where there is none", tests["p_value"][0] > 0.05)
    if name == "line":
        yield claim("a straight line has under 2 degrees of freedom", tests["edf"][1] < 2, 0.8)
