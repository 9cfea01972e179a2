"""Many fits of one binomial regression on resampled clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, weighted_grams

_STEPS = 100
_SMALLEST_GAIN = 1e-13
_TINY = 1e-100


def inverse_link(link: str, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the probability, its complement and its slope, accurate in both tails."""
    if link == "logit":
        odds = np.exp(np.clip(eta, -230, 230))
        complement = 1 / (1 + odds)
        probability = odds * complement
        return probability, complement, probability * complement
    hazard = np.exp(np.clip(eta, -230, 5.4))
    complement = np.exp(-hazard)
    return -np.expm1(-hazard), complement, hazard * complement


@dataclass(frozen=True)
class ClusteredBinomial:
    """A 0/1 outcome with rows sorted by cluster, and a matrix with orthonormal columns."""

    matrix: Floats
    outcome: Bools
    cluster: Ints
    link: str

    def fit(self, copies: Floats, start: Floats, exchangeable: bool) -> tuple[Floats, Bools]:
        """Fit once for each row of `copies`, the times that each cluster is drawn.

        Returns the coefficients and whether the fitted probabilities settled. They do so
        under separation too, where the coefficients never would.
        """
        coefficients = np.tile(start, (len(copies), 1))
        settled = np.zeros(len(copies), dtype=bool)
        active = np.arange(len(copies))
        for _ in range(_STEPS):
            step, gain = self._step(copies[active], coefficients[active], exchangeable)
            coefficients[active] += step
            done = gain < _SMALLEST_GAIN
            settled[active[done]] = True
            active = active[~done & np.isfinite(gain)]
            if not len(active):
                break
        return coefficients, settled

    def sandwich(self, coefficients: Floats) -> Floats:
        """Return the cluster-robust covariance of a fit under independence."""
        probability, complement, slope = inverse_link(self.link, self.matrix @ coefficients)
        scaled = self.matrix.T * (slope / (probability * complement))
        scores = scaled * np.where(self.outcome, complement, -probability)
        by_cluster = np.array([np.bincount(self.cluster, row) for row in scores])
        influence = np.linalg.solve((scaled * slope) @ self.matrix, by_cluster)
        return influence @ influence.T

    def _step(self, copies: Floats, current: Floats, exchangeable: bool) -> tuple[Floats, Floats]:
        counts, eta = copies[:, self.cluster], current @ self.matrix.T
        probability, complement, slope = inverse_link(self.link, eta)
        spread = np.sqrt(probability * complement)
        residual = np.where(self.outcome, complement, -probability) / spread
        slope /= spread
        weighted = counts * slope
        score = (weighted * residual) @ self.matrix
        curvature = weighted * slope
        if self.link == "cloglog" and not exchangeable:
            # Newton's steps, because Fisher's can crawl when the link is not canonical.
            hazard = slope * spread / complement
            recent = hazard * complement / probability * (hazard / probability - 1)
            curvature = counts * np.where(self.outcome, np.maximum(recent, 0), hazard)
        information = weighted_grams(self.matrix, curvature)
        if exchangeable:
            self._decorrelate(copies, residual, slope, score, information)
        information += 1e-14 * np.eye(self.matrix.shape[1])
        step = np.linalg.solve(information, score[:, :, None])[:, :, 0]
        gain = np.abs((step * score).sum(axis=1))
        if not exchangeable:
            before = np.where(self.outcome, probability, complement)
            self._shorten(step, eta, counts, before, np.flatnonzero(gain > 1e-7))
        return step, gain

    def _decorrelate(
        self, copies: Floats, residual: Floats, slope: Floats, score: Floats, information: Floats
    ) -> None:
        """Apply the inverse exchangeable correlation, estimated by moments as in statsmodels."""
        sizes, width = np.bincount(self.cluster), self.matrix.shape[1]
        starts = np.cumsum(sizes) - sizes
        sums = np.add.reduceat(residual, starts, axis=1)
        squares = (copies * np.add.reduceat(residual**2, starts, axis=1)).sum(axis=1)
        products = ((copies * sums**2).sum(axis=1) - squares) / 2
        scale = squares / (copies @ sizes - width)
        rho = (products / scale / (copies @ (sizes * (sizes - 1) / 2) - width))[:, None]
        shrink = copies * rho / (1 + (sizes - 1) * rho)
        slopes = np.add.reduceat(slope[:, :, None] * self.matrix, starts, axis=1)
        shrunk = (slopes * shrink[:, :, None]).transpose(0, 2, 1)
        score -= (shrunk @ sums[:, :, None])[:, :, 0]
        information -= shrunk @ slopes

    def _shorten(
        self, step: Floats, eta: Floats, counts: Floats, before: Floats, risky: Ints
    ) -> None:
        """Halve steps in place until they do not lower the likelihood."""
        for _ in range(50):
            if not len(risky):
                break
            trial = eta[risky] + step[risky] @ self.matrix.T
            probability, complement, _slope = inverse_link(self.link, trial)
            ratio = np.where(self.outcome, probability, complement) / before[risky]
            risky = risky[(counts[risky] * np.log(ratio + _TINY)).sum(axis=1) < 0]
            step[risky] /= 2
