"""Summaries, the balance table and plots."""

import csv
import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from incidencemodels import Assay
from tests.helpers import fit, refused

PLOTS = ["plot_balance", "plot_weights", "plot_overlap", "plot_estimates", "plot_sensitivity"]
HOSTILE = r"=<script>$\bad{$&_%"


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_the_summary_says_what_was_done(external, form):
    keywords = {"alpha": 0.1, "method": "parametric", "n_boot": 200, "seed": 7}
    text = getattr(external.summary(**keywords), form)()
    for words in (
        "external target of 1,500",
        "2,843 HIV-negative",
        "102 recent",
        "MDRI 176 days (SE 9)",
        "per 100 person-years",
        "parametric bootstrap, 200 resamples, seed 7",
        "unadjusted",
        "0.95",
    ):
        assert words in text
    for value in external.to_frame(**keywords).to_numpy().ravel():
        assert f"{100 * value:.3f}" in text


def test_users_text_stays_text(survey, target):
    data, people = (
        frame.assign(
            U=frame["U"].replace("A", HOSTILE), educ=frame["educ"].replace("secondary", HOSTILE)
        ).rename(columns={"age": "@$x^$"})
        for frame in (survey, target)
    )
    assay = Assay(176, name=HOSTILE)
    results = fit(data, "hiv + recent ~ `@$x^$` + educ", target=people, subtype="U", assay=assay)
    groups = results.by("educ")
    for each in (
        results,
        results.diagnostics(),
        groups,
        groups.contrast(HOSTILE, "college"),
        assay,
    ):
        summary = each.summary()
        assert HOSTILE in summary.as_text() == str(summary)
        assert "<script>" not in summary.as_html() == summary._repr_html_()
        assert (
            r"=\textless{}script\textgreater{}\$\textbackslash{}bad\{\$\&\_\%" in summary.as_latex()
        )
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert not [cell for cell in cells if re.match(r"[=@+]|-\D", cell)]
    for ax in (results.plot_balance(), results.plot_estimates(), groups.plot_estimates()):
        ax.figure.canvas.draw()  # the label would not parse as mathematics
        assert any(r"\$\bad" in label.get_text() for label in ax.get_yticklabels())


def test_the_balance_table_by_hand(survey, target, external):
    balance, negative = external.diagnostics().balance, survey[survey["hiv"] == 0]
    weights, age = external.weights[negative.index], balance.loc["age"]
    assert list(balance.index) == [
        "age",
        "role[insertive]",
        "role[T.receptive]",
        "role[T.versatile]",
        "educ[college]",
        "educ[T.secondary]",
    ]
    assert balance.loc["role[insertive]", "after"] == pytest.approx(
        np.average(negative["role"] == "insertive", weights=weights)
    )
    assert age["smd_before"] == pytest.approx(
        (negative["age"].mean() - target["age"].mean()) / target["age"].std()
    )
    assert age["variance_ratio_after"] == pytest.approx(
        np.cov(negative["age"], aweights=weights) / target["age"].var()
    )
    assert age["ks_before"] == pytest.approx(
        stats.ks_2samp(negative["age"], target["age"], method="asymp").statistic
    )
    spread, recent = external.diagnostics().weights, external.weights[survey["recent"] == 1]
    assert spread[["min", "max", "cv"]].tolist() == pytest.approx(
        [weights.min(), weights.max(), weights.std(ddof=0)]
    )
    assert spread["design_effect"] == pytest.approx((weights**2).mean())
    assert spread["effective_recent"] == pytest.approx(recent.sum() ** 2 / (recent**2).sum())


@pytest.mark.parametrize("plot", PLOTS)
def test_plots_draw_on_the_given_axes(external, plot):
    _, ax = plt.subplots()
    assert getattr(external, plot)(ax=ax) is ax
    assert ax.has_data() and ax.get_xlabel()
    assert len(plt.get_fignums()) == 1


def test_plots_show_the_numbers(external):
    points = {line.get_label(): line.get_xdata() for line in external.plot_balance().lines}
    np.testing.assert_allclose(points["Unweighted"], external.diagnostics().balance["smd_before"])
    assert sum(bar.get_height() for bar in external.plot_weights().patches) == 2843
    np.testing.assert_allclose(
        external.plot_estimates().lines[0].get_xdata(), 100 * external.confint().iloc[0]
    )
    assert [
        step.get_data().values.sum() for step in external.plot_overlap().patches
    ] == pytest.approx([100] * 3)


def test_diagnostics_without_a_target(survey):
    results = fit(survey)
    assert results.diagnostics().ess == pytest.approx(2843)
    assert results.diagnostics().balance.empty
    with refused("target="):
        results.plot_balance()
