"""The conditional logit: each observed step against its controls."""

import contextlib
import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_ssf.data.choices.choices import MOST_WITHOUT_EVIDENCE, Choices, usable_lengths
from bayes_ssf.data.choices.controls import Scheme
from bayes_ssf.data.choices.placing import placed_like
from bayes_ssf.data.choices.selecting import subset
from bayes_ssf.data.room import chunks, room_for
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import Lookup
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.kernels.choices.choice import choice_terms, copy_steps, empty_design, pack
from bayes_ssf.kernels.choices.probabilities import choice_probabilities
from bayes_ssf.kernels.compiling.simd import DEPTH, LANES
from bayes_ssf.kernels.likelihood import emit_choices, pull_scores
from bayes_ssf.model.design.column_check import ColumnCheck
from bayes_ssf.model.design.lookups import choice_lookup
from bayes_ssf.model.emissions.emission import NO_WEIGHTS, Emission, Terms
from bayes_ssf.record import Record
from bayes_ssf.threads import n_cores, one_blas_thread, thread_map

_BYTES_AT_ONCE = 60_000_000
_FEWEST_TO_EXPAND = 1500  # steps; with fewer the expansion is poor, and the exact likelihood cheap


class ChoiceSets(Emission):
    """``data`` is the packed design of ``kernels.choices.choice``."""

    name = "choice sets"
    kernels = (emit_choices, pull_scores)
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
        if self.data.nbytes < 2 * _BYTES_AT_ONCE:
            return choice_terms(self.data, beta, group, weights, order)

        def of_chunk(rows: slice) -> Terms:
            blocks = self.data[rows.start // LANES : -(-rows.stop // LANES)]
            return choice_terms(blocks, beta, group[rows], weights[rows], order)

        return _joined(thread_map(of_chunk, chunks(len(group), self.data[0].nbytes // LANES, _BYTES_AT_ONCE)))

    def for_simulated(self, steps: Steps, scheme: Scheme) -> "ChoiceSets":
        record = Record(silent=True)
        choices = placed_like(self.choices, steps, scheme, record)
        return _pack_sets(self.encoder, choices, self.timezone, record, mask_unseen=True)

    def subset(self, rows: np.ndarray, choices: Choices) -> "ChoiceSets":
        return replace(
            self, choices=choices, data=design_of(self.data, rows), evidence=self.evidence[rows], fingerprint=""
        )

    def terms_with_controls(self, scheme: Scheme, beta: np.ndarray, group: np.ndarray) -> Terms:
        """Those controls are never all held at once."""

        def of_chunk(rows: slice) -> Terms:
            return self.for_simulated(subset(self.choices.steps, rows), scheme).terms(
                beta, group[rows], 1, precise=True
            )

        return _joined(thread_map(of_chunk, chunks(len(self.choices), scheme.n_controls + 1)))

    def choice_probabilities(self, beta: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        n_steps, n_choices = self.choices.offset.shape
        for rows in chunks(n_steps, n_choices):
            yield rows, choice_probabilities(self.data, rows, beta[rows], n_choices)

    @property
    def controls(self) -> tuple[str, int]:
        scheme = self.choices.scheme
        return "imported" if scheme is None else scheme.name, self.choices.n_controls

    @property
    def worth_expanding(self) -> bool:
        # An expansion costs about terms^2 / 2 a step, in place of controls x terms.
        n_terms = len(self.encoder.columns)
        return len(self.choices) >= _FEWEST_TO_EXPAND and self.choices.n_controls >= 3 * n_terms + 20

    @property
    def could_use_more_controls(self) -> bool:
        return not self.choices.is_ready_table

    def __str__(self) -> str:
        return f"{self.choices.n_controls:,} controls"


def design_of(design: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A packed design of some ``steps`` of another, in memory."""
    target = empty_design(len(steps), design.shape[1] * DEPTH, design.shape[2] - 1)
    for rows in chunks(len(steps), design.shape[1] * DEPTH):
        copy_steps(design, steps[rows], target[rows.start // LANES : -(-rows.stop // LANES)])
    return target


def _joined(pieces: list[Terms]) -> Terms:
    """From those of one run of whole blocks after another."""
    logp, score, information = zip(*pieces, strict=True)
    return np.concatenate(logp), np.concatenate(score, axis=-1), np.sum(information, axis=0)


def lookups_in_chunks(choices: Choices, zone: str) -> Iterator[tuple[Lookup, np.ndarray]]:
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
    empty = room_for(len(choices), choices.n_controls, n_columns + 1, record)
    data = empty_design(len(choices), choices.n_controls, n_columns, empty)
    evidence = np.empty(len(choices), bool)
    digest = hashlib.sha256()
    far = np.quantile(usable_lengths(choices.steps), 0.95) if check and not choices.is_ready_table else None

    def fill(rows: slice) -> tuple[int, np.ndarray, ColumnCheck | None]:
        lookup, unmasked = choice_lookup(choices, zone, rows), np.isfinite(choices.offset[rows])
        x, usable = encoder.encode(lookup, unmasked & unmasked[:, :1], mask_unseen=mask_unseen)
        n_missing = (unmasked & ~usable)[usable[:, 0]].sum()
        evidence[rows] = usable[:, 0] & usable[:, 1:].any(axis=1)
        usable = usable & evidence[rows, None]
        offset = np.where(usable, choices.offset[rows], -np.inf)
        pack(data, rows.start, x, offset + np.where(usable, encoder.offset(lookup), 0))
        if own := ColumnCheck(check.names) if check else None:
            lengths = None if choices.length is None else choices.length[rows].astype(float)
            own.add(x, usable, np.minimum(1, far / lengths) ** 4 if far and lengths is not None else 1.0)
        return n_missing, offset, own

    n_controls_missing, pending = 0, list(chunks(*choices.offset.shape))
    with one_blas_thread() if check else contextlib.nullcontext():
        for batch in itertools.batched(pending, 4 * n_cores()):
            for rows, (n_missing, offset, own) in zip(batch, thread_map(fill, batch), strict=True):
                n_controls_missing += n_missing
                for values in (offset, *(known[rows] for known in (choices.length, choices.turn) if known is not None)):
                    digest.update(np.ascontiguousarray(values, np.float32))
                if check and own:
                    check.join(own)
    record.drop(
        "controls_missing_value",
        n_controls_missing,
        "Masked # [control that lacks|controls that lack] a value the formula needs.",
    )
    n_steps_missing = (np.isfinite(choices.offset[:, 0]) & ~evidence).sum()
    record.drop(
        "steps_missing_value",
        n_steps_missing,
        "Steps that lack a value the formula needs or have no control left, which keep their place in the chain but "
        "give no evidence: #.",
        warn=True,
        serious=bool(n_steps_missing > MOST_WITHOUT_EVIDENCE * len(choices)),
    )
    return ChoiceSets(encoder, choices, zone, data, evidence, digest.hexdigest())
