"""The arrays that the kernels read."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_ssf.data.choices import Choices, usable_lengths
from bayes_ssf.data.memory import chunks, require_room
from bayes_ssf.data.record import Record
from bayes_ssf.data.variables import Lookup
from bayes_ssf.kernels.choice import choice_terms, empty_design, pack
from bayes_ssf.kernels.walk import walk_terms
from bayes_ssf.model.covariates import choice_lookup
from bayes_ssf.model.encoding import Encoder
from bayes_ssf.model.survey import Survey

type Terms = tuple[np.ndarray, np.ndarray, np.ndarray]

_NO_WEIGHTS = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Design:
    """``data`` is the packed design of ``kernels.choice`` or, if ``exact``, the array of ``kernels.walk``.

    ``evidence[step]`` is false where a step only holds its place in the chain. Likelihoods of two designs
    can be compared if their fingerprints are equal.
    """

    data: np.ndarray
    exact: bool
    evidence: np.ndarray
    fingerprint: str

    def terms(
        self,
        beta: np.ndarray,
        group: np.ndarray,
        order: int = 0,
        weights: np.ndarray = _NO_WEIGHTS,
        *,
        precise: bool = False,
    ) -> Terms:
        """See ``choice_terms``. ``precise`` does the arithmetic in float64, at three times the cost."""
        with np.errstate(over="ignore"):
            beta = np.array(beta, float if precise or self.exact else np.float32, order="C")
        return (walk_terms if self.exact else choice_terms)(self.data, beta, group, weights, order)


def parts(choices: Choices, zone: str) -> Iterator[tuple[Lookup, np.ndarray]]:
    """The variables of each chunk of steps, and which of its choices are not masked."""
    for rows in chunks(*choices.offset.shape):
        yield choice_lookup(choices, zone, rows), np.isfinite(choices.offset[rows])


def build_design(
    encoder: Encoder,
    choices: Choices,
    zone: str,
    record: Record,
    survey: Survey | None = None,
    *,
    mask_unseen: bool = False,
) -> Design:
    """Encode and pack the choice sets a chunk at a time, showing each chunk to the ``survey``."""
    n_columns = len(encoder.columns)
    require_room(len(choices), choices.n_controls, n_columns + 1)
    data = empty_design(len(choices), choices.n_controls, n_columns)
    evidence, digest = np.empty(len(choices), bool), hashlib.sha256()
    far = np.quantile(usable_lengths(choices.steps), 0.95) if survey and choices.scheme else None
    n_controls_missing = 0
    for rows, (lookup, unmasked) in zip(chunks(*choices.offset.shape), parts(choices, zone), strict=True):
        x, usable = encoder.encode(lookup, unmasked & unmasked[:, :1], mask_unseen=mask_unseen)
        n_controls_missing += (unmasked & ~usable)[usable[:, 0]].sum()
        evidence[rows] = usable[:, 0] & usable[:, 1:].any(axis=1)
        usable = usable & evidence[rows, None]
        offset = np.where(usable, choices.offset[rows], -np.inf)
        pack(data, rows.start, x, offset)
        for values in (offset, *(known[rows] for known in (choices.length, choices.turn) if known is not None)):
            digest.update(np.ascontiguousarray(values, np.float32))
        if survey and far and choices.length is not None:
            survey.add(x, usable, np.minimum(1, far / choices.length[rows].astype(float)) ** 4)
        elif survey:
            survey.add(x, usable, 1.0)
    record.drop(
        "controls_missing_value",
        n_controls_missing,
        "Masked # [control that lacks|controls that lack] a value the formula needs.",
    )
    record.drop(
        "steps_missing_value",
        (np.isfinite(choices.offset[:, 0]) & ~evidence).sum(),
        "Steps that lack a value the formula needs or have no control left, which keep their place in the chain but "
        "give no evidence: #.",
        warn=True,
    )
    return Design(data, False, evidence, digest.hexdigest())


def build_walk(choices: Choices, angles: list[str]) -> Design:
    """The exact random walk's design, from the observed steps alone."""
    lookup = choices.lookup(observed=True)
    length, *turns = (np.asarray(lookup(name))[:, 0].astype(float) for name in ("step", *angles))
    data = np.column_stack([length, *(wave(turn) for turn in turns for wave in (np.cos, np.sin))])
    evidence = np.isfinite(choices.offset[:, 0]) & np.isfinite(data).all(axis=1)
    data[~evidence] = 0
    return Design(data, True, evidence, hashlib.sha256(data[:, :3].tobytes()).hexdigest())
