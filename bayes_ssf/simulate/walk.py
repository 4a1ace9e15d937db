"""The multi-state biased correlated random walk of the paper's section 3, drawn exactly."""

import cmath
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.simulate.recipes import animal_names, as_track, by_animal_and_state, regular_times, transition_by_animal


def simulate_walk(
    n_steps: int,
    *,
    mean_step: Any,
    gamma_shape: Any = 1.0,
    kappa: Any = 0.0,
    transition: Any = None,
    targets: Mapping[str, tuple[float, float]] | None = None,
    attraction: Mapping[str, Any] | None = None,
    start: tuple[float, float] = (0.0, 0.0),
    stop_within: float = 0.0,
    n_animals: int = 1,
    interval: Any = "1h",
    seed: Any = None,
) -> Track:
    """Simulate gamma lengths, and von Mises headings round a consensus of the last heading and the targets.

    The track's column ``true_state`` is the state of the step that starts at each fix.

    Parameters
    ----------
    n_steps : int
        For each animal. The track has two more fixes than that, since a step needs the move before it.
    mean_step, gamma_shape, kappa
        Metres, the gamma shape, and the weight of the last heading. Each is one number, one for each state, or
        an array ``[animal, state]``.
    transition : array [from, to] or [animal, from, to], optional
        Without it there is one state.
    targets, attraction : dict, optional
        By name, a point ``(x, y)`` and its weight in each state: the coefficient of ``cos(to_NAME)``.
    stop_within : float
        End early on coming this many metres from a target.

    Examples
    --------
    >>> track = simulate_walk(500, mean_step=[20, 300], kappa=[-0.5, 1], transition=[[0.9, 0.1], [0.2, 0.8]])
    """
    matrices = transition_by_animal(transition, n_steps, n_animals)
    targets = targets or {}
    attraction = attraction or {}
    if set(targets) != set(attraction):
        raise InputError("targets and attraction must have the same names.")
    size = (n_animals, matrices.shape[-1])
    mean = by_animal_and_state("mean_step", mean_step, *size, positive=True)
    shape = by_animal_and_state("gamma_shape", gamma_shape, *size, positive=True)
    persistence = by_animal_and_state("kappa", kappa, *size)
    attractors = [(complex(*targets[name]), by_animal_and_state(name, attraction[name], *size)) for name in targets]

    rng = np.random.default_rng(seed)
    paths = {}
    shares = StateProcess(size[1]).start(matrices)
    for a, animal in enumerate(animal_names(n_animals)):
        places = [complex(*start)]
        states = []
        heading = rng.uniform(-np.pi, np.pi)
        chance = shares[a].cumsum()
        onward = matrices[a].cumsum(axis=1)
        for _ in range(n_steps + 1):
            k = int(chance[:-1].searchsorted(rng.random()))
            here = places[-1]
            consensus = cmath.rect(persistence[a, k], heading)
            consensus += sum(
                cmath.rect(strength[a, k], cmath.phase(at - here)) for at, strength in attractors if at != here
            )
            heading = rng.vonmises(cmath.phase(consensus), abs(consensus))
            chance = onward[k]
            places.append(here + cmath.rect(rng.gamma(shape[a, k], mean[a, k] / shape[a, k]), heading))
            states.append(k + 1)
            if any(abs(at - places[-1]) < stop_within for at, _ in attractors):
                break
        columns = {"x": np.real(places), "y": np.imag(places), "true_state": [*states, np.nan]}
        paths[animal] = pd.DataFrame({"time": regular_times(len(places), interval), **columns})
    return as_track(paths)
