"""One regression solved to its limit, where some fitted values may be exactly 0 or 1.

A level with no events has no finite coefficient, yet its fitted value is well defined.
Such rows are set aside with a *side* (-1 or +1: the linear predictor is minus or plus
infinity), and the rest get an ordinary fit on the columns that they still determine.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, independent_columns, selector, triangle, whitening
from .newton import Family, Logistic, newton

_EXTREME = 1e-6


@dataclass(frozen=True)
class Problem:
    """A regression, apart from how much each row counts.

    Rows that are neither `exposed` nor an `event` are only predicted. Each of the
    `partitions` numbers groups of rows whose indicators the matrix spans.
    """

    family: Family
    matrix: Floats
    exposed: Bools
    event: Bools
    partitions: Sequence[Ints]


@dataclass(frozen=True)
class Limit:
    """A solution. Coefficients outside `columns` are 0."""

    side: Ints
    columns: Ints
    coefficients: Floats
    converged: bool

    def predictor(self, matrix: Floats) -> Floats:
        return np.where(self.side == 0, matrix @ self.coefficients, np.copysign(np.inf, self.side))


def sides_of_groups(problem: Problem, counts: Floats) -> Ints:
    """Give side -1 to groups with no event and, if logistic, +1 to groups with only events."""
    side = np.zeros(len(counts), dtype=np.int8)
    evidence = [(-1, counts * problem.event)]
    if isinstance(problem.family, Logistic):
        evidence.append((1, counts * (problem.exposed & ~problem.event)))
    partitions = [np.zeros(len(counts), dtype=np.intp), *problem.partitions]
    while True:
        before = np.count_nonzero(side)
        for sign, contrary in evidence:
            for groups in partitions:
                free = side == 0
                side[free & (np.bincount(groups, contrary * free) == 0)[groups]] = sign
            if np.count_nonzero(side) > before:
                break
        else:
            return side


def solve(problem: Problem, counts: Floats, start: Floats | None = None) -> Limit:
    """Fit the regression, finding any separation. `start` holds nearby coefficients."""
    matrix, family = problem.matrix, problem.family
    side = sides_of_groups(problem, counts)
    while True:
        exposure = counts * (problem.exposed & (side == 0))
        events = counts * (problem.event & (side == 0))
        rows = exposure > 0
        if not rows.any():
            side[side == 0] = -1
            unmatched = _has_unmatched_event(problem, counts, side)
            return Limit(side, np.arange(0), np.zeros(matrix.shape[1]), not unmatched)
        factor = triangle(matrix, exposure / exposure.sum())
        columns = independent_columns(factor)
        basis = whitening(factor, columns)
        white = matrix @ basis
        begin = np.zeros(len(columns)) if start is None else (factor @ basis).T @ (factor @ start)
        fitted = selector(rows)
        found, settled = newton(
            family, white[fitted], exposure[None, fitted], (events @ white)[None], begin, steps=50
        )
        drift = np.zeros(len(side)) if settled[0] else _drift(problem, white, rows, found[0])
        separated = (side == 0) & (np.abs(drift) > _EXTREME)
        if not separated.any():
            break
        side[separated] = np.sign(drift[separated])

    # The fit says nothing of a row outside its span, and there is no event like that row.
    side[(side == 0) & (events == 0) & _outside_span(matrix, factor, columns)] = -1
    residual = events - exposure * family.mean(white @ found[0])
    scale = np.sqrt(np.square(factor).sum(axis=0)) * events.sum()
    solved = (np.abs(residual @ matrix) <= 1e-7 * scale).all()
    converged = solved and not _has_unmatched_event(problem, counts, side)
    return Limit(side, columns, basis @ found[0], bool(converged))


def _has_unmatched_event(problem: Problem, counts: Floats, side: Ints) -> bool:
    """Say whether an event was set aside that no exposed row can then account for."""
    return bool(((counts > 0) & problem.event & ~problem.exposed & (side != 0)).any())


def _drift(problem: Problem, white: Floats, rows: Bools, coefficients: Floats) -> Floats:
    """Return each row's movement along a direction that separates, or zeros if none does."""
    mean = problem.family.mean(white @ coefficients)
    if isinstance(problem.family, Logistic):
        suspects = rows & (np.abs(mean - problem.event) < _EXTREME)
    else:
        suspects = rows & ~problem.event & (mean < _EXTREME * mean[rows].max())
    while suspects.any():
        others = np.vstack([triangle(white[rows & ~suspects]), np.zeros(white.shape[1])])
        _, lengths, directions = np.linalg.svd(others)
        free = directions[np.count_nonzero(lengths > 1e-9 * lengths[0]) :]
        drift = white @ (free.T @ (free @ coefficients))
        confirmed = suspects & (np.where(problem.event, drift, -drift) > _EXTREME)
        if (confirmed == suspects).all():
            return drift
        suspects = confirmed
    return np.zeros(len(white))


def _outside_span(matrix: Floats, factor: Floats, columns: Ints) -> Bools:
    aliased = np.setdiff1d(np.arange(matrix.shape[1]), columns)
    if not len(aliased):
        return np.zeros(len(matrix), dtype=bool)
    basis = whitening(factor, columns)
    implied = matrix @ (basis @ ((factor @ basis).T @ factor[:, aliased]))
    size = np.abs(matrix[:, aliased]).max(axis=0) + 1e-300
    return (np.abs(matrix[:, aliased] - implied) > 1e-6 * size).any(axis=1)
