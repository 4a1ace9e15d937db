"""Effects that vary by animal, in coordinates that have no funnel.

Centred coordinates sample badly when animals have few steps, and non-centred ones when they have many. Here
each level is standardised by its conditional distribution under a normal approximation to every animal's
likelihood. That is non-centred where an animal tells nothing and centred where it tells much, for whatever
standard deviation the sampler is trying. The change of variables is exact: a poor approximation costs speed,
never correctness.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class AnimalLikelihoods:
    """Each animal's likelihood of each varying entry, approximated by a normal distribution.

    Both arrays are ``[animal, entry]``. Zeros give the non-centred model.
    """

    precision: Any
    weighted_mean: Any  # the mean, multiplied by the precision


def unstandardise(
    z_mean: Any, z_animals: Any, sd: Any, mu: Any, sigma: Any, approximation: AnimalLikelihoods, xp: Any = np
) -> tuple[Any, Any, Any]:
    """Population means ``[..., entry]``, the animals' values ``[..., animal, entry]``, and a log density.

    That is the density of the standardised coordinates given ``sd``, but for the means' own prior, which is roughly
    normal with ``mu`` and ``sigma``. It works in NumPy or PyTensor.
    """
    sd = sd[..., None, :]
    kept = 1 / (1 + approximation.precision * sd**2)  # the share of an animal's value that the population sets
    width = 1 / xp.sqrt(1 / sigma**2 + (approximation.precision * kept).sum(axis=-2))
    mean = width**2 * (mu / sigma**2 + (approximation.weighted_mean * kept).sum(axis=-2)) + width * z_mean
    deviation = (
        sd * kept * (approximation.weighted_mean - approximation.precision * mean[..., None, :])
        + xp.sqrt(kept) * z_animals
    )
    density = xp.log(width).sum(axis=-1) + 0.5 * (xp.log(kept) - deviation**2).sum(axis=-1).sum(axis=-1)
    return mean, mean[..., None, :] + sd * deviation, density
