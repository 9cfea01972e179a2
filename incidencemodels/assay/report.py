"""The summary and plot of a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from .._arguments import significance
from ..reporting.axes import BLUE, GREY, legend_above, styled_axes
from ..reporting.summary import Grid, Summary, limit_headings
from .calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def calibration_summary(study: Calibration, title: str, alpha: float) -> Summary:
    curve, late = study.curve, study.late
    margin = ndtri(1 - significance(alpha) / 2) * study.mdri_se
    model = "GEE (exchangeable)" if curve.exchangeable else "GLM"
    source = "a separate sample" if study.is_separate else "after the cutoff"
    facts = [
        ("Formula", study.formula),
        ("Model", f"binomial {model}, {curve.link} link, SE clustered by subject"),
        ("Cutoff", f"{study.cutoff:g} days"),
        (
            "Curve data",
            f"{len(curve.days):,} results of {curve.subjects:,} subjects, "
            f"0 < days <= {study.max_time:g}",
        ),
        ("FRR data", f"{late.recent:,} of {late.subjects:,} subjects test recent ({source})"),
    ]
    mdri = (curve.mdri, study.mdri_se, curve.mdri - margin, curve.mdri + margin)
    rows = [
        ["MDRI (days)", *(f"{x:.1f}" for x in mdri), "Wald"],
        [
            "FRR (%)",
            *(f"{100 * x:.2f}" for x in (late.frr, late.se, *late.interval(alpha))),
            "exact",
        ],
    ]
    grid = Grid(["", "estimate", "std err", *limit_headings(alpha), "interval"], rows, left=[5])
    return Summary(title, facts, [grid], late.remarks(), study.warnings)


def plot_curve(study: Calibration, ax: Axes | None, alpha: float) -> Axes:
    curve, days = study.curve, np.linspace(0, study.cutoff, 400)
    lower, upper = study.band(days, significance(alpha))
    ax, band = styled_axes(ax), f"{100 * (1 - alpha):g}% band"
    ax.fill_between(days, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=band)
    ax.plot(days, curve.predict(days), color=BLUE, label=f"Fitted (MDRI {curve.mdri:.0f} days)")
    within = curve.days <= study.cutoff
    bins = np.unique(np.ceil(curve.days[within] * 16 / study.cutoff), return_inverse=True)[1]
    sizes = np.bincount(bins)
    times, shares = (np.bincount(bins, x[within]) / sizes for x in (curve.days, curve.recent))
    area = 8 + 40 * sizes / sizes.max()
    ax.scatter(times, shares, s=area, color=GREY, zorder=3, label="Observed share")
    ax.set(xlim=(0, study.cutoff), ylim=(-0.03, 1.03))
    ax.set(xlabel="Days since infection", ylabel="Probability of testing recent")
    legend_above(ax)
    return ax
