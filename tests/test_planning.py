"""Against R's inctools, and the table of Gao, Glidden, Hughes and Donnell (2021)."""

import numpy as np
import pytest

from incidencemodels import Assay, planning
from tests.helpers import refused

ASSAY = Assay(180, 0.005, mdri_rse=0.05, frr_rse=0.3)
GAO = Assay(118, 0.015, mdri_rse=0.07, frr_rse=0.25)
SURVEY = {"tested": 0.95, "deff_hiv": 1.3, "deff_recent": 1.3}
TRIAL = {"tested": 0.9, "enrolled": 0.9, "years": 2}


def test_one_survey():
    size = planning.survey_size(0.015, 0.2, ASSAY, rse=0.25, **SURVEY)
    assert (size, type(size)) == (4768, int)
    assert planning.survey_precision(8000, 0.015, 0.2, ASSAY, **SURVEY) == pytest.approx(
        0.19784, abs=5e-6
    )
    with refused("out of reach", "0.06842"):
        planning.survey_size(0.015, 0.2, ASSAY, rse=0.05, **SURVEY)


def test_a_difference():
    assert planning.difference_power(5000, (0.04, 0.02), (0.2, 0.2), ASSAY) == pytest.approx(
        0.92242, abs=5e-6
    )
    assert planning.difference_size((0.04, 0.02), 0.2, ASSAY) == 3399
    with refused("out of reach", "best attainable power"):
        planning.difference_size((0.021, 0.02), 0.2, (ASSAY, GAO))


@pytest.mark.parametrize("seed", range(5))
def test_swapping_the_groups_changes_nothing(seed):
    incidences, prevalences = np.random.default_rng(seed).uniform(
        [[0.01], [0.1]], [[0.05], [0.3]], (2, 2)
    )
    forward = planning.difference_power(4000, incidences, prevalences, (ASSAY, GAO))
    assert planning.difference_power(
        4000, incidences[::-1], prevalences[::-1], (GAO, ASSAY)
    ) == pytest.approx(forward)


@pytest.mark.parametrize(
    ("incidence", "prevalence", "sizes"),
    [(0.0101, 0.126, (44304, 11860, 4920)), (0.125, 0.324, (1423, 647, 316))],
)
def test_a_trial(incidence, prevalence, sizes):
    for ratio, expected in zip((0.5, 0.35, 0.2), sizes, strict=True):
        size = planning.trial_size(incidence, prevalence, GAO, rate_ratio=ratio, **TRIAL)
        assert size == pytest.approx(expected, abs=1)
        curve = planning.power_curve(
            [size - 1, size], incidence, prevalence, GAO, rate_ratio=ratio, **TRIAL
        )
        assert curve.iloc[0, 0] < 0.8 <= curve.iloc[1, 0]
        assert curve.iloc[1, 0] == planning.trial_power(
            size, incidence, prevalence, GAO, rate_ratio=ratio, **TRIAL
        )
    np.testing.assert_allclose(
        planning.plot_power_curve(curve).lines[0].get_ydata(), 100 * curve.iloc[:, 0]
    )


def test_fitted_results_stand_for_their_incidence(external):
    sizes = {
        planning.trial_size(x, 0.3, ASSAY, rate_ratio=0.4, null_ratio=0.8)
        for x in (external, external.incidence)
    }
    assert len(sizes) == 1


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"rate_ratio": 0.8}, "best attainable power"),
        ({"rate_ratio": 1}, "no effect"),
        ({"rate_ratio": 0}, "small ratio"),
        ({"incidence": 1.5}, "per person-year"),
        ({"prevalence": 12}, "percentage"),
        ({"incidence": 0.2, "prevalence": 0.01}, "cannot go with"),
        ({"power": 80}, "percentage"),
        ({"assay": {"A": GAO}}, "single Assay"),
    ],
)
def test_impossible_plans(change, word):
    with refused(word):
        planning.trial_size(
            **{"incidence": 0.0101, "prevalence": 0.126, "assay": GAO, "rate_ratio": 0.5, **change}
        )
