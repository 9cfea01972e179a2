"""Sizes, precision and power for surveys and for trials with a counterfactual placebo.

Every variance here is g / n + g₀. The assay's part g₀ does not shrink with n, so some goals
are out of reach; those are refused, with the best that can be attained.

Wherever an incidence is asked for, fitted results may be given. Their estimate is used as
the true incidence; the prevalence is that of the population to be screened.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ._arguments import number, proportion, significance
from .assay.assay import Assay
from .data.summaries import Proportions
from .exceptions import IncidenceError
from .inference.estimate import Estimate, side_by_side
from .inference.estimator import Estimator, window
from .inference.published import ProportionTotals
from .numerics.arrays import jacobian
from .reporting.axes import BLUE, GREY, ORANGE, legend_above, styled_axes
from .results.incidence import IncidenceResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "difference_power",
    "difference_size",
    "plot_power_curve",
    "power_curve",
    "survey_precision",
    "survey_size",
    "trial_power",
    "trial_size",
]


def survey_precision(
    n: float,
    incidence: float | IncidenceResults,
    prevalence: float,
    assay: Assay,
    *,
    tested: float = 1,
    deff_hiv: float = 1,
    deff_recent: float = 1,
) -> float:
    """Return the relative standard error that a survey's incidence estimate will have.

    Parameters
    ----------
    n : int
        People surveyed.
    incidence : float or IncidenceResults
        Per person-year.
    prevalence : float
    assay : Assay
    tested : float
        The share of the HIV-positive who get a recency result.
    deff_hiv, deff_recent : float
        The design effects of the prevalence and of the share recent.
    """
    survey = _expected(incidence, prevalence, assay, tested, deff_hiv, deff_recent)
    return _Variance.of(survey, [1 / survey.values[0]]).error(n)


def survey_size(
    incidence: float | IncidenceResults,
    prevalence: float,
    assay: Assay,
    *,
    rse: float,
    tested: float = 1,
    deff_hiv: float = 1,
    deff_recent: float = 1,
) -> int:
    """Return how many people a survey needs for a relative standard error of `rse`.

    Parameters
    ----------
    rse : float
    incidence, prevalence, assay, tested, deff_hiv, deff_recent
        As in `survey_precision`.

    Examples
    --------
    >>> assay = Assay(180, 0.005, mdri_rse=0.05, frr_rse=0.3)
    >>> planning.survey_size(
    ...     0.015, 0.2, assay, rse=0.25, tested=0.95, deff_hiv=1.3, deff_recent=1.3
    ... )
    4768
    """
    survey = _expected(incidence, prevalence, assay, tested, deff_hiv, deff_recent)
    variance = _Variance.of(survey, [1 / survey.values[0]])
    best = f"RSE is {math.sqrt(variance.assay):.4g}"
    return variance.size(proportion("rse", rse, one=True), f"An RSE of {rse:g}", best)


def difference_power(
    n: float,
    incidences: Sequence[float | IncidenceResults],
    prevalences: float | Sequence[float],
    assay: Assay | Sequence[Assay],
    *,
    alpha: float = 0.05,
    tested: float | Sequence[float] = 1,
    deff_hiv: float | Sequence[float] = 1,
    deff_recent: float | Sequence[float] = 1,
) -> float:
    """Return the power of a two-sided test to find which of two surveys has more incidence.

    Parameters
    ----------
    n : int
        People in **each** survey.
    incidences : pair
    prevalences, assay, tested, deff_hiv, deff_recent
        As in `survey_precision`: one for both surveys, or a pair. Equal assays share an error.
    alpha : float
    """
    return _difference(incidences, prevalences, assay, alpha, tested, deff_hiv, deff_recent).power(
        n
    )


def difference_size(
    incidences: Sequence[float | IncidenceResults],
    prevalences: float | Sequence[float],
    assay: Assay | Sequence[Assay],
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    tested: float | Sequence[float] = 1,
    deff_hiv: float | Sequence[float] = 1,
    deff_recent: float | Sequence[float] = 1,
) -> int:
    """Return how many people **each** of two surveys needs to detect their difference.

    Parameters
    ----------
    power : float
    incidences, prevalences, assay, alpha, tested, deff_hiv, deff_recent
        As in `difference_power`.
    """
    test = _difference(incidences, prevalences, assay, alpha, tested, deff_hiv, deff_recent)
    return test.size(power)


def trial_power(
    n: float,
    incidence: float | IncidenceResults,
    prevalence: float,
    assay: Assay,
    *,
    rate_ratio: float,
    null_ratio: float = 1,
    alpha: float = 0.05,
    tested: float = 1,
    enrolled: float = 1,
    years: float = 1,
) -> float:
    """Return the power of a one-arm trial against the placebo from its own screening.

    The method is that of Gao, Glidden, Hughes and Donnell (2021).

    Parameters
    ----------
    n : int
        People **screened**.
    incidence : float or IncidenceResults
        The placebo incidence, per person-year.
    prevalence, assay, tested
        As in `survey_precision`, for the screened population.
    rate_ratio, null_ratio : float
        The trial's incidence over the placebo's: in truth, and under the null hypothesis.
    alpha : float
        The two-sided level.
    enrolled : float
        The share of the HIV-negative who enrol.
    years : float
        Their follow-up.
    """
    test = _trial(
        incidence, prevalence, assay, rate_ratio, null_ratio, alpha, tested, enrolled, years
    )
    return test.power(n)


def trial_size(
    incidence: float | IncidenceResults,
    prevalence: float,
    assay: Assay,
    *,
    rate_ratio: float,
    null_ratio: float = 1,
    power: float = 0.8,
    alpha: float = 0.05,
    tested: float = 1,
    enrolled: float = 1,
    years: float = 1,
) -> int:
    """Return how many people a trial with a counterfactual placebo must **screen**.

    Parameters
    ----------
    power : float
    incidence, prevalence, assay, rate_ratio, null_ratio, alpha, tested, enrolled, years
        As in `trial_power`.
    """
    test = _trial(
        incidence, prevalence, assay, rate_ratio, null_ratio, alpha, tested, enrolled, years
    )
    return test.size(power)


def power_curve(
    sizes: Sequence[float],
    incidence: float | IncidenceResults,
    prevalence: float,
    assay: Assay,
    *,
    rate_ratio: float | Sequence[float],
    null_ratio: float = 1,
    alpha: float = 0.05,
    tested: float = 1,
    enrolled: float = 1,
    years: float = 1,
) -> pd.DataFrame:
    """Tabulate a trial's power, with a row per number screened and a column per rate ratio.

    Parameters
    ----------
    sizes : sequence of int
    rate_ratio : float or sequence
    incidence, prevalence, assay, null_ratio, alpha, tested, enrolled, years
        As in `trial_power`.
    """
    screened, columns = pd.Index(np.ravel(sizes), name="n"), {}
    for ratio in np.ravel(rate_ratio):
        test = _trial(
            incidence, prevalence, assay, ratio, null_ratio, alpha, tested, enrolled, years
        )
        columns[ratio] = [test.power(n) for n in screened]
    return pd.DataFrame(columns, screened).rename_axis(columns="rate_ratio")


def plot_power_curve(curve: pd.DataFrame, ax: Axes | None = None, *, power: float = 0.8) -> Axes:
    """Draw the table that `power_curve` returns.

    Parameters
    ----------
    curve : pandas.DataFrame
    ax : matplotlib.axes.Axes, optional
    power : float
        Where to draw the goal.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(curve, pd.DataFrame) or curve.columns.name != "rate_ratio":
        raise IncidenceError("plot_power_curve takes the table that power_curve(...) returns.")
    ax = styled_axes(ax)
    for index, (ratio, values) in enumerate(curve.items()):
        colour, style = (
            (BLUE, ORANGE, "#009E73", "#CC79A7")[index % 4],
            ("-", "--", "-.")[index % 3],
        )
        ax.plot(curve.index, 100 * values, style, color=colour, label=f"Rate ratio {ratio:g}")
    ax.axhline(100 * proportion("power", power), color=GREY, linestyle=":", linewidth=1)
    ax.set(xlabel="People screened", ylabel="Power (%)", ylim=(0, 101))
    legend_above(ax)
    return ax


@dataclass(frozen=True)
class _Variance:
    """sampling / n + assay."""

    sampling: float
    assay: float

    @classmethod
    def of(cls, estimate: Estimate, weights: Sequence[float]) -> _Variance:
        """Return the variance of a weighted sum of the first outputs of a survey of one."""
        parts = {
            name: float(weights @ part[: len(weights), : len(weights)] @ weights)
            for name, part in estimate.components.items()
        }
        return cls(parts["survey"], parts["mdri"] + parts["frr"])

    def error(self, n: float) -> float:
        return math.sqrt(self.sampling / number("n", n, at_least=1) + self.assay)

    def size(self, error: float, goal: str, best: str) -> int:
        if error**2 <= self.assay:
            raise IncidenceError(
                f"{goal} is out of reach at any size: the assay's own uncertainty sets a floor, "
                f"and the best attainable {best}. Relax the goal, or use a better-known assay."
            )
        return max(1, math.ceil(self.sampling / (error**2 - self.assay)))


@dataclass(frozen=True)
class _Test:
    """A normal test of an effect. `spread` is the statistic's SD under the alternative."""

    effect: float
    variance: _Variance
    alpha: float
    spread: float = 1.0

    def power(self, n: float) -> float:
        return self._power(self.variance.error(n))

    def size(self, power: float) -> int:
        number("power", proportion("power", power), at_least=0.5, hint="Plan for a likely success.")
        if self.effect < 1e-12:
            raise IncidenceError(
                "There is no effect to detect: the two values to compare are equal."
            )
        error = self.effect / (ndtri(1 - self.alpha / 2) + ndtri(power) * self.spread)
        best = f"power is {self._power(math.sqrt(self.variance.assay) or 1e-300):.3g}"
        return self.variance.size(error, f"A power of {power:g}", best)

    def _power(self, error: float) -> float:
        return float(ndtr((self.effect / error - ndtri(1 - self.alpha / 2)) / self.spread))


def _expected_survey(
    incidence: Any, prevalence: Any, assay: Any, tested: Any, deff_hiv: Any, deff_recent: Any
) -> Proportions:
    """Return the expected results of one person: P = β + λ (1 - p)(Ω - βT) / p."""
    if not isinstance(assay, Assay):
        raise IncidenceError(f"Planning needs a single Assay, not a {type(assay).__name__}.")
    rate = incidence.incidence if isinstance(incidence, IncidenceResults) else incidence
    hint = "It is per person-year: write 1.5 per 100 as 0.015."
    rate = number("incidence", rate, above=0, below=1, hint=hint)
    prevalence, tested = (
        proportion("prevalence", prevalence),
        proportion("tested", tested, one=True),
    )
    years = float(window(assay.mdri, assay.frr, assay.cutoff))
    recent = assay.frr + rate * (1 - prevalence) * years / prevalence
    if recent >= 1:
        raise IncidenceError(
            f"An incidence of {rate:g} cannot go with a prevalence of {prevalence:g}: more people "
            "would test recent than have HIV. Check both, and their order."
        )
    deffs = number("deff_hiv", deff_hiv, above=0), number("deff_recent", deff_recent, above=0)
    sizes = 1 / deffs[0], prevalence * tested / deffs[1]
    return Proportions(prevalence, recent, tested, sizes, "expected")


def _expected(
    incidence: Any, prevalence: Any, assay: Any, tested: Any, deff_hiv: Any, deff_recent: Any
) -> Estimate:
    survey = _expected_survey(incidence, prevalence, assay, tested, deff_hiv, deff_recent)
    return Estimate([ProportionTotals(survey)], Estimator((assay,)), [assay])


def _difference(incidences: Any, prevalences: Any, assay: Any, alpha: float, *design: Any) -> _Test:
    pairs = [
        list(x) if isinstance(x, (list, tuple, np.ndarray, pd.Series)) else [x] * copies
        for x, copies in [(incidences, 1), *((x, 2) for x in (prevalences, assay, *design))]
    ]
    if any(len(pair) != 2 for pair in pairs):
        raise IncidenceError("Give two incidences, and one or two of each of the other values.")
    both = side_by_side(*(_expected(*survey) for survey in zip(*pairs, strict=True)))
    effect = abs(both.values[0] - both.values[1])
    return _Test(effect, _Variance.of(both, [1, -1]), significance(alpha))


def _trial(
    incidence: Any,
    prevalence: Any,
    assay: Assay,
    rate_ratio: Any,
    null_ratio: Any,
    alpha: float,
    tested: Any,
    enrolled: Any,
    years: Any,
) -> _Test:
    survey = _expected_survey(incidence, prevalence, assay, tested, 1, 1)
    placebo = _expected(incidence, prevalence, assay, tested, 1, 1)
    hint = "An efficacy of 80% is a rate ratio of 0.2; for a perfect one, give a small ratio."
    ratio = number("rate_ratio", rate_ratio, above=0, hint=hint)
    effect = math.log(ratio / number("null_ratio", null_ratio, above=0))
    share, p = proportion("enrolled", enrolled, one=True), survey.prevalence
    risk = (
        placebo.values[0] * ratio * number("years", years, above=0, at_most=20, hint="Use years.")
    )

    screening = _Variance.of(placebo, [1 / placebo.values[0]])
    # The FRR's error times the chance variation in how many are tested.
    product = (1 - p * tested) * assay.frr_se**2 / (p * tested * (survey.recent - assay.frr) ** 2)
    sampling = screening.sampling + product + 1 / (risk * (1 - p) * share)
    spread = _statistic_spread(survey, assay.frr, share, risk, effect)
    return _Test(abs(effect), _Variance(sampling, screening.assay), significance(alpha), spread)


def _statistic_spread(
    survey: Proportions, frr: float, enrolled: float, risk: float, effect: float
) -> float:
    """Return the SD of (log ratio - log null) / its estimated SE, with the assay fixed.

    It is not 1, because the SE is estimated from the same counts as the ratio. The delta
    method runs over the multinomial cells of screening and the Poisson infections.
    """
    negative, *positives = survey.cells(survey.prevalence, survey.recent)
    people = np.array([negative * enrolled, negative * (1 - enrolled), *positives])

    def log_ratio_and_error(counts: Any) -> Any:
        followed, others, long_term, recent, untested, events = counts.T
        tested, negative = long_term + recent, followed + others
        positive, excess = tested + untested, recent - frr * tested
        log_ratio = np.log(events / followed * negative * tested / (positive * excess))
        variance = (
            recent * long_term / (tested * excess**2) + 1 / positive + 1 / negative + 1 / events
        )
        return np.column_stack([log_ratio, np.sqrt(variance)])

    point = np.append(people, people[0] * risk)
    error = log_ratio_and_error(point[None])[0, 1]
    of_ratio, of_error = jacobian(log_ratio_and_error, point)
    gradient = of_ratio / error - effect * of_error / error**2
    by_person, by_event = gradient[:-1].copy(), gradient[-1]
    by_person[0] += risk * by_event  # more participants bring more infections
    centred = by_person - people @ by_person
    return math.sqrt(people @ centred**2 + point[-1] * by_event**2)
