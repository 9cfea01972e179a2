"""What every kind of results offers: estimates, intervals, a bootstrap and a summary."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._arguments import Seed, choice, seed_sequence, significance, whole
from .._messages import listing, warn
from ..assay.assay import log_normal_warnings
from ..exceptions import IncidenceError
from ..inference.estimate import Estimate
from ..inference.intervals import INTERVALS, Interval, Rule, Spread
from ..numerics.arrays import Floats
from ..reporting.progress import Runner
from ..reporting.summary import Grid, Summary, figure, limit_headings
from .forest import plot_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOOTSTRAPS = ("parametric", "nonparametric")
MOST_RESAMPLES = 1_000_000

RATE, PERCENT, RATIO = "per 100 person-years", "%", ""


@dataclass(frozen=True)
class Row:
    """One reported quantity. `unit` is how summaries and plots show it."""

    label: Hashable
    rule: Rule
    unit: str = RATE

    @property
    def scale(self) -> int:
        return 1 if self.unit == RATIO else 100


@dataclass(frozen=True)
class Report:
    """The words around the numbers. `delta_notes` apply to the delta method only."""

    title: str
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    delta_notes: Sequence[str] = ()
    grids: Sequence[Grid] = ()


@dataclass(frozen=True)
class Inference:
    """One method's view of the uncertainty in some rows."""

    rows: Sequence[Row]
    spread: Spread
    method: str
    warnings: Sequence[str] = field(default=())

    def series(self, values: Floats, name: str) -> pd.Series:
        index = pd.Index([row.label for row in self.rows], tupleize_cols=False)
        return pd.Series(values[[row.rule.column for row in self.rows]], index, name=name)

    def intervals(self, alpha: float, wanted: str | None) -> list[Interval]:
        check_interval(alpha, wanted, self.method)
        unknown = np.isnan(self.spread.errors)
        limits = [
            Interval(np.nan, np.nan, "n/a")
            if unknown[row.rule.column] and row.unit != RATIO
            else row.rule.interval(self.spread, alpha, wanted)
            for row in self.rows
        ]
        if wanted is not None:
            warn(
                *self.substitutions(
                    [x if x.kind != wanted else x._replace(reason="") for x in limits]
                )
            )
        return limits

    def substitutions(self, limits: Sequence[Interval]) -> list[str]:
        """Explain the intervals that are not of the usual kind."""
        labels: dict[tuple[str, str], list[Hashable]] = {}
        for row, interval in zip(self.rows, limits, strict=True):
            if interval.reason:
                labels.setdefault((interval.kind, interval.reason), []).append(row.label)
        return [
            f"A {kind} interval is used for {listing(names)}, because {reason}."
            for (kind, reason), names in labels.items()
        ]

    def frame(self, alpha: float, wanted: str | None) -> pd.DataFrame:
        limits = self.intervals(alpha, wanted)
        frame = self.series(self.spread.values, "estimate").to_frame()
        frame["se"] = self.series(self.spread.errors, "se").to_numpy()
        frame[["lower", "upper"]] = np.array([interval[:2] for interval in limits], dtype=float)
        return frame


def check_interval(alpha: float, wanted: str | None, method: str) -> None:
    significance(alpha)
    if (
        wanted is not None
        and choice("interval", wanted, INTERVALS) == "percentile"
        and method == "delta"
    ):
        raise IncidenceError(
            'interval="percentile" needs bootstrap replicates. Add method="parametric".'
        )


class Bootstrap:
    """The replicates of a bootstrap. Returned by ``results.bootstrap()``; not made directly.

    Attributes
    ----------
    replicates : pandas.DataFrame
        A row per resample and a column per parameter; NaN where a replicate failed.
    bse : pandas.Series
        The standard deviations of the replicates.
    n_failed : int
        How many replicates could not be fitted.
    method : str
    """

    def __init__(self, inference: Inference, n_failed: int) -> None:
        self._inference, self.n_failed, self.method = inference, n_failed, inference.method
        self.bse = inference.series(inference.spread.errors, "se")
        assert inference.spread.replicates is not None
        shown = inference.spread.replicates[:, [row.rule.column for row in inference.rows]]
        self.replicates = pd.DataFrame(shown, columns=self.bse.index)

    def confint(self, alpha: float = 0.05, *, interval: str | None = None) -> pd.DataFrame:
        """Return confidence intervals from these replicates.

        Parameters
        ----------
        alpha : float
        interval : {"log", "gamma", "wald", "percentile"}, optional
            As in the results' own ``confint``.

        Returns
        -------
        pandas.DataFrame
            Columns ``lower`` and ``upper``.
        """
        return self._inference.frame(alpha, interval)[["lower", "upper"]]

    conf_int = confint

    def __repr__(self) -> str:
        size = len(self.replicates)
        return f"<Bootstrap: {size:,} {self.method} replicates, {self.n_failed} failed>"


class Results:
    """Estimates with their uncertainty. Rates are per person-year outside summaries and plots."""

    def __init__(self, estimate: Estimate, rows: Sequence[Row], report: Report) -> None:
        self._estimate, self._rows = estimate, rows
        design = [warning for source in estimate.sources for warning in source.warnings]
        self._report = replace(report, warnings=list(dict.fromkeys([*report.warnings, *design])))

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return Inference(self._rows, Spread(self._estimate.values, np.zeros(0)), "delta").series(
            self._estimate.values, "estimate"
        )

    @property
    def bse(self) -> pd.Series:
        """Their standard errors, by the delta method."""
        delta = self._delta()
        return delta.series(delta.spread.errors, "se")

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of this fit, as its summary repeats them."""
        return tuple(self._report.warnings)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates, by the delta method."""
        columns, labels = [row.rule.column for row in self._rows], self.params.index
        return pd.DataFrame(self._estimate.covariance[np.ix_(columns, columns)], labels, labels)

    def variance_components(self, param: Hashable | None = None) -> pd.Series:
        """Return the shares of an estimate's variance, which add up to 1.

        Parameters
        ----------
        param : label, optional
            One of `params`; by default the first.

        Returns
        -------
        pandas.Series
            For ``survey``, ``target``, ``mdri`` and ``frr`` (and ``trial``, for events given
            as numbers). An internal target is part of the survey.
        """
        column = (self._rows[0] if param is None else self._row(param)).rule.column
        parts = {name: part[column, column] for name, part in self._estimate.components.items()}
        return pd.Series(parts, name="share") / (sum(parts.values()) or np.nan)

    def confint(
        self,
        alpha: float = 0.05,
        *,
        method: str = "delta",
        n_boot: int = 500,
        seed: Seed = None,
        interval: str | None = None,
        n_jobs: int | None = 1,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        method : {"delta", "parametric", "nonparametric"}
            Both bootstraps resample people and refit the weights. The first draws the MDRI
            and FRR from their standard errors; the second resamples calibration subjects.
        n_boot : int
            The number of resamples.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same interval, whatever `n_jobs` is.
        interval : {"gamma", "log", "wald", "percentile"}, optional
            By default gamma for the delta method and log for a bootstrap. Gamma also stands
            in wherever another kind cannot be computed. Prevalence gets a logit interval.
        n_jobs : int
            Worker processes for a bootstrap. Worth raising only for classifier weights.
        progress : bool
            Whether to show a bar once a bootstrap has run for a second or two.

        Returns
        -------
        pandas.DataFrame
            Rows as in `params`; columns ``lower`` and ``upper``.
        """
        check_interval(alpha, interval, method)
        inference = self._inference(method, n_boot, seed, Runner(n_jobs, progress))
        return inference.frame(alpha, interval)[["lower", "upper"]]

    conf_int = confint

    def bootstrap(
        self,
        method: str = "parametric",
        n_boot: int = 500,
        seed: Seed = None,
        *,
        n_jobs: int | None = 1,
        progress: bool = True,
    ) -> Bootstrap:
        """Run a bootstrap and keep its replicates.

        Parameters
        ----------
        method : {"parametric", "nonparametric"}
        n_boot, seed, n_jobs, progress
            As in `confint`, which makes the same draws from the same seed.

        Returns
        -------
        Bootstrap
        """
        choice("method", method, BOOTSTRAPS)
        size = whole("n_boot", n_boot, at_least=2, at_most=MOST_RESAMPLES)
        values = self._estimate.values
        draws = self._estimate.replicates(
            method, size, seed_sequence(seed), Runner(n_jobs, progress)
        )
        draws[:, ~np.isfinite(values)] = np.nan
        usable = (~np.isnan(draws)).sum(axis=0) > 1
        if not usable.any() or (np.isfinite(values) & ~usable)[self._rows[0].rule.column]:
            raise IncidenceError(
                "Hardly any replicate could be fitted. Merge rare levels, or use method='delta'."
            )
        errors = np.full(len(values), np.nan)
        errors[usable] = np.nanstd(draws[:, usable], axis=0, ddof=1)
        expected = [r.rule.column for r in self._rows if r.unit != RATIO]
        failed = int(
            np.isnan(draws[:, expected][:, np.isfinite(values[expected])]).any(axis=1).sum()
        )
        warnings = [
            f"{failed:,} of {size:,} replicates could not be fitted (a rare level, a small group "
            "or an unusable assay draw) and are left out, which may narrow the interval."
        ] * bool(failed)
        for assay in dict.fromkeys(self._estimate.assays) if method == "parametric" else ():
            warnings += log_normal_warnings(assay)
        warn(*warnings)
        return Bootstrap(
            Inference(self._rows, Spread(values, errors, draws), method, warnings), failed
        )

    def to_frame(
        self,
        alpha: float = 0.05,
        *,
        method: str = "delta",
        n_boot: int = 500,
        seed: Seed = None,
        interval: str | None = None,
        n_jobs: int | None = 1,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return ``estimate``, ``se``, ``lower`` and ``upper``, with rates per person-year.

        Parameters
        ----------
        alpha, method, n_boot, seed, interval, n_jobs, progress
            As in `confint`. The standard errors are the method's own.
        """
        check_interval(alpha, interval, method)
        return self._inference(method, n_boot, seed, Runner(n_jobs, progress)).frame(
            alpha, interval
        )

    def summary(
        self,
        alpha: float = 0.05,
        *,
        method: str = "delta",
        n_boot: int = 500,
        seed: Seed = None,
        interval: str | None = None,
        n_jobs: int | None = 1,
        progress: bool = True,
    ) -> Summary:
        """Report what was estimated, for whom and how, with rates per 100 person-years.

        Parameters
        ----------
        alpha, method, n_boot, seed, interval, n_jobs, progress
            As in `confint`.

        Returns
        -------
        Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        check_interval(alpha, interval, method)
        inference = self._inference(method, n_boot, seed, Runner(n_jobs, progress))
        limits, spread, report = (
            inference.intervals(alpha, interval),
            inference.spread,
            self._report,
        )
        lines = []
        for row, (lower, upper, kind, _) in zip(self._rows, limits, strict=True):
            numbers = (spread.values[row.rule.column], spread.errors[row.rule.column], lower, upper)
            label = f"{row.label}{' (%)' * (row.unit == PERCENT)}"
            lines.append([label, *(figure(row.scale * x) for x in numbers), kind])
        grid = Grid(
            ["", "estimate", "std err", *limit_headings(alpha), "interval"], lines, left=[5]
        )
        how = "delta method"
        if method != "delta":
            how = f"{method} bootstrap, {int(n_boot):,} resamples"
            how += f", seed {seed}" * isinstance(seed, (int, np.integer))
        facts = [*report.facts, ("Uncertainty", how), ("Units", f"rates {RATE}")]
        notes = [*inference.substitutions(limits), *report.notes]
        notes += report.delta_notes if method == "delta" else ()
        warnings = [*report.warnings, *inference.warnings]
        return Summary(report.title, facts, [grid, *report.grids], notes, warnings)

    def plot_estimates(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        method: str = "delta",
        n_boot: int = 500,
        seed: Seed = None,
        interval: str | None = None,
    ) -> Axes:
        """Draw a forest plot of the estimates that share the first one's unit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha, method, n_boot, seed, interval
            As in `confint`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        first = self._rows[0]
        frame = self.to_frame(alpha, method=method, n_boot=n_boot, seed=seed, interval=interval)
        shown = frame.loc[[row.unit == first.unit for row in self._rows]] * first.scale
        return plot_forest(shown, f"{self._axis_label}, with {100 * (1 - alpha):g}% interval", ax)

    _axis_label = f"Incidence {RATE}"

    def _delta(self) -> Inference:
        errors = np.sqrt(np.maximum(np.diag(self._estimate.covariance), 0))
        return Inference(self._rows, Spread(self._estimate.values, errors), "delta")

    def _inference(self, method: str, n_boot: int, seed: Seed, runner: Runner) -> Inference:
        whole("n_boot", n_boot, at_least=2, at_most=MOST_RESAMPLES)
        if choice("method", method, ("delta", *BOOTSTRAPS)) == "delta":
            return self._delta()
        boot = self.bootstrap(method, n_boot, seed, n_jobs=runner.n_jobs, progress=runner.progress)
        return boot._inference

    def _row(self, label: Hashable) -> Row:
        for row in self._rows:
            if row.label == label:
                return row
        raise IncidenceError(
            f"There is no {label!r} here. Choose from {listing(self.params.index)}."
        )

    def __repr__(self) -> str:
        shown = ", ".join(f"{label}={value:.4g}" for label, value in self.params.iloc[:6].items())
        return f"<{type(self).__name__}: {shown}{', ...' * (len(self._rows) > 6)}>"
