"""The forest plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..reporting.axes import BLUE, GREY, literal, styled_axes
from ..reporting.summary import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_forest(frame: pd.DataFrame, label: str, rows_label: str, ax: Axes | None) -> Axes:
    """Draw each row's ``estimate``, ``lower`` and ``upper``, and print them in the margin."""
    ax = styled_axes(ax, height=1.1 + 0.42 * len(frame))
    for height, (name, row) in enumerate(frame.iterrows()):
        colour = GREY if name == "unadjusted" else BLUE
        ax.plot([row["lower"], row["upper"]], [height, height], color=colour, linewidth=1.8)
        ax.plot(row["estimate"], height, "s", color=colour, markersize=6)
        estimate, lower, upper = (figure(row[key], 2) for key in ("estimate", "lower", "upper"))
        text = "n/a" if np.isnan(row["estimate"]) else f"{estimate} ({lower} to {upper})"
        ax.text(1.02, height, text, transform=ax.get_yaxis_transform(), va="center", fontsize=9)
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(frame)), [literal(name) for name in frame.index])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(len(frame) - 0.5, -0.5), xlabel=label, ylabel=literal(rows_label))
    return ax
