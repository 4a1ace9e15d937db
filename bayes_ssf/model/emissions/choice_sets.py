"""The conditional logit: each observed step against its controls."""

import hashlib
from collections.abc import Iterator

import numpy as np

from bayes_ssf.data.choices.choices import Choices, fill_sets, subset, usable_lengths
from bayes_ssf.data.choices.controls import Scheme
from bayes_ssf.data.memory import chunks, require_room
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import Lookup
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.kernels.choice import choice_probabilities, choice_terms, empty_design, pack
from bayes_ssf.kernels.likelihood import choice_loglik
from bayes_ssf.model.column_check import ColumnCheck
from bayes_ssf.model.covariates import choice_lookup
from bayes_ssf.model.emissions.emission import NO_WEIGHTS, Emission, Terms
from bayes_ssf.model.emissions.expansion import Expansion, expand
from bayes_ssf.record import Record
from bayes_ssf.threads import thread_map

_CHOICES_AT_ONCE = 400_000
_FEWEST_TO_EXPAND = 1500  # steps; with fewer the expansion is poor, and the exact likelihood cheap


class ChoiceSets(Emission):
    """``data`` is the packed design of ``kernels.choice``."""

    name = "choice sets"
    loglik_kernel = staticmethod(choice_loglik)
    highest_loglik = 0.0
    takes_any_term = True

    @classmethod
    def build(
        cls, encoder: Encoder, choices: Choices, zone: str, record: Record, check: ColumnCheck | None = None
    ) -> "ChoiceSets":
        return _pack_sets(encoder, choices, zone, record, check)

    def terms(
        self,
        beta: np.ndarray,
        group: np.ndarray,
        order: int = 0,
        weights: np.ndarray = NO_WEIGHTS,
        *,
        precise: bool = False,
    ) -> Terms:
        with np.errstate(over="ignore"):
            beta = np.array(beta, float if precise else np.float32, order="C")
        return choice_terms(self.data, beta, group, weights, order)

    def on_steps(self, steps: Steps, scheme: Scheme) -> "ChoiceSets":
        record = Record(silent=True)
        choices = fill_sets(steps, scheme, self.choices.landscape, record, np.random.default_rng(0))
        return _pack_sets(self.encoder, choices, self.timezone, record, mask_unseen=True)

    def terms_with_controls(self, scheme: Scheme, beta: np.ndarray, group: np.ndarray) -> Terms:
        """Those controls are never all held at once."""
        n_steps = max(1, _CHOICES_AT_ONCE // scheme.n_controls)

        def part(start: int) -> Terms:
            rows = slice(start, start + n_steps)
            return self.on_steps(subset(self.choices.steps, rows), scheme).terms(beta, group[rows], 1, precise=True)

        logp, score, _ = zip(*thread_map(part, range(0, len(self.choices), n_steps)), strict=True)
        return np.concatenate(logp), np.concatenate(score), np.empty(0)

    def choice_probabilities(self, beta: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        n_steps, n_choices = self.choices.offset.shape
        for rows in chunks(n_steps, n_choices):
            yield rows, choice_probabilities(self.data, rows, beta[rows], n_choices)

    @property
    def controls(self) -> tuple[str, int]:
        scheme = self.choices.scheme
        return "imported" if scheme is None else scheme.name, self.choices.n_controls

    def expanded(self, beta: np.ndarray, group: np.ndarray, smoothed: np.ndarray) -> Expansion | None:
        # It costs about terms^2 / 2 a step, in place of controls x terms.
        if (
            len(group) < _FEWEST_TO_EXPAND
            or self.choices.n_controls < 3 * beta.shape[-1] + 20
            or (np.diff(group) < 0).any()
        ):
            return None
        return expand(self.data, beta, group, smoothed)

    @property
    def could_use_more_controls(self) -> bool:
        return not self.choices.is_ready_table

    def __str__(self) -> str:
        return f"{self.choices.n_controls:,} controls"


def parts(choices: Choices, zone: str) -> Iterator[tuple[Lookup, np.ndarray]]:
    """The variables of each chunk of steps, and which of its choices are not masked."""
    for rows in chunks(*choices.offset.shape):
        yield choice_lookup(choices, zone, rows), np.isfinite(choices.offset[rows])


def _pack_sets(
    encoder: Encoder,
    choices: Choices,
    zone: str,
    record: Record,
    check: ColumnCheck | None = None,
    *,
    mask_unseen: bool = False,
) -> ChoiceSets:
    """Encode and pack the choice sets a chunk at a time, showing each chunk to the ``check``."""
    n_columns = len(encoder.columns)
    require_room(len(choices), choices.n_controls, n_columns + 1)
    data = empty_design(len(choices), choices.n_controls, n_columns)
    evidence = np.empty(len(choices), bool)
    digest = hashlib.sha256()
    far = np.quantile(usable_lengths(choices.steps), 0.95) if check and not choices.is_ready_table else None
    n_controls_missing = 0
    for rows, (lookup, unmasked) in zip(chunks(*choices.offset.shape), parts(choices, zone), strict=True):
        x, usable = encoder.encode(lookup, unmasked & unmasked[:, :1], mask_unseen=mask_unseen)
        n_controls_missing += (unmasked & ~usable)[usable[:, 0]].sum()
        evidence[rows] = usable[:, 0] & usable[:, 1:].any(axis=1)
        usable = usable & evidence[rows, None]
        offset = np.where(usable, choices.offset[rows], -np.inf)
        pack(data, rows.start, x, offset + np.where(usable, encoder.offset(lookup), 0))
        for values in (offset, *(known[rows] for known in (choices.length, choices.turn) if known is not None)):
            digest.update(np.ascontiguousarray(values, np.float32))
        if check and far and choices.length is not None:
            check.add(x, usable, np.minimum(1, far / choices.length[rows].astype(float)) ** 4)
        elif check:
            check.add(x, usable, 1.0)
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
    return ChoiceSets(encoder, choices, zone, data, evidence, digest.hexdigest())
