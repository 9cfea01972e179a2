"""Entropy balancing, baseline tables, classifiers and modelled testing."""

import numpy as np
import pytest
import statsmodels.api as sm

from incidencemodels import IncidenceWarning, Margins
from tests.helpers import DESIGN, allow_warnings, assert_same, by_hand, fit, refused


def table_of(people, n=None, factors=("role", "educ"), **more):
    shares = {name: people[name].value_counts(normalize=True).to_dict() for name in factors}
    return Margins({"age": people["age"].mean(), **shares, **more}, n)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"design": DESIGN}, {"subtype": "U", "subtype_method": "cases"}, {"trim": 0.97}],
)
def test_a_targets_own_margins_give_the_entropy_estimate(survey, target, keywords):
    rows = fit(survey, target=target, weighting="entropy", **keywords)
    sampled, fixed = (fit(survey, target=table_of(target, n), **keywords) for n in (1500, None))
    for results in (sampled, fixed):
        np.testing.assert_allclose(results.params, rows.params, rtol=1e-8)
        np.testing.assert_allclose(results.weights, rows.weights, rtol=1e-7)
        np.testing.assert_allclose(
            results.bootstrap(n_boot=2000, seed=1).bse, results.bse, rtol=0.06
        )
    parts = [x.variance_components() * x.bse["incidence"] ** 2 for x in (rows, sampled, fixed)]
    assert parts[1]["target"] == pytest.approx(parts[0]["target"], rel=0.1)
    assert parts[2]["target"] == 0
    assert parts[2]["survey"] == pytest.approx(parts[0]["survey"])


def test_a_small_table_adds_its_sampling_error_to_the_bootstrap(survey, target):
    results = fit(survey, target=table_of(target, 25))
    assert results.variance_components()["target"] > 0.25
    boot = results.bootstrap(n_boot=500, seed=1, progress=False)
    assert boot.bse["incidence"] == pytest.approx(results.bse["incidence"], rel=0.12)


def test_entropy_balances_exactly(survey, target):
    table = Margins(
        {"age": 26, "I(age ** 2)": 26**2 + 30, "college": 0.4, "U": {"A": 0.333, "B": 0.666}}
    )
    survey["college"] = survey["educ"] == "college"
    results = fit(survey, "hiv + recent ~ age + I(age**2) + college", target=table, subtype="U")
    negative = survey[survey["hiv"] == 0]
    columns = [negative["age"], negative["age"] ** 2, negative["college"], negative["U"] == "A"]
    means = np.average(columns, axis=1, weights=results.weights[negative.index])
    np.testing.assert_allclose(means, [26, 706, 0.4, 1 / 3])
    assert results.incidence == pytest.approx(
        results.params[["incidence[A]", "incidence[B]"]] @ np.array([1, 2]) / 3
    )
    assert results.diagnostics().balance["smd_after"].abs().max() < 1e-8
    assert results.plot_overlap().has_data()


def test_a_level_left_out_of_margins_is_ineligible(survey, target):
    people = target[target["role"] != "insertive"]
    expected = fit(survey, target=people, weighting="entropy")
    assert fit(survey, target=table_of(people)).incidence == pytest.approx(expected.incidence)


@pytest.mark.parametrize(
    ("change", "keywords", "words"),
    [
        ({"age": 18}, {}, ["No weighting can reach", "'age'"]),
        ({"age": 75}, {}, ["No weighting can reach", "'age'"]),
        (
            {"I(age**2)": 500},
            {"formula": "hiv + recent ~ age + I(age**2) + role + educ"},
            ["reach", "I(age ** 2)"],
        ),
        ({"role": {"top": 1}}, {}, ["No overlap", "'top'"]),
        ({"role": 0.2}, {}, ["'role'", "shares"]),
        ({"age": {20: 0.5, 30: 0.5}}, {}, ["'age'", "mean"]),
        ({"educ": {"college": 40, "secondary": 60}}, {}, ["percentage"]),
        ({"educ": {"college": 0.4}}, {}, ["add up to 0.4"]),
        ({}, {"formula": "hiv + recent ~ bs(age, df=4)"}, ["bs(age, df=4)"]),
        ({}, {"formula": "hiv + recent ~ log(age)"}, ["log(age)"]),
        ({}, {"formula": "hiv + recent ~ role * educ"}, ["role:educ"]),
        ({}, {"weighting": "logit"}, ["Margins", "entropy"]),
        ({}, {"subtype": "U"}, ["'U'", "cases"]),
    ],
)
def test_margins_that_cannot_be_right(survey, target, change, keywords, words):
    with refused(*words):
        fit(survey, target=Margins({**table_of(target).values, **change}), **keywords)


def test_what_margins_cannot_do(survey, target):
    with pytest.warns(IncidenceWarning, match="'role', 'educ'"):
        results = fit(survey, "hiv + recent ~ age", target=table_of(target))
    with refused("Margins"):
        results.by("educ")
    with refused("numbers"):
        results.efficacy("infected", "years")


@pytest.mark.parametrize("keywords", [{}, {"target": "enrolled", "subtype": "U", "design": DESIGN}])
def test_a_constant_chance_of_testing_is_the_default(survey, keywords):
    assert_same(fit(survey, tested_formula="~ 1", **keywords), fit(survey, **keywords))


def test_testing_that_depends_on_covariates(survey):
    positive = survey["hiv"] == 1
    matrix = sm.add_constant(survey["age"])
    chance = (
        sm.Logit(survey["recent"].notna()[positive] * 1, matrix[positive])
        .fit(disp=0)
        .predict(matrix)
    )
    unknown_for_negatives = survey.assign(age=survey["age"].where(positive))
    results = fit(unknown_for_negatives, tested_formula="~ age")
    assert results.incidence == pytest.approx(by_hand(survey, tested=chance))
    complete = survey[~positive | survey["recent"].notna()]
    assert_same(fit(complete, tested_formula="~ age + role"), fit(complete))
    with refused("tested_formula", "role = 'receptive'"):
        fit(
            survey.assign(recent=survey["recent"].mask(survey["role"] == "receptive")),
            tested_formula="~ role",
        )
    with refused("left side"):
        fit(survey, tested_formula="recent ~ age")


class TestClassifier:
    @pytest.fixture(autouse=True)
    def _needs_scikit_learn(self):
        pytest.importorskip("sklearn")

    @pytest.fixture
    def logistic(self):
        from sklearn.linear_model import LogisticRegression
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        return make_pipeline(StandardScaler(), LogisticRegression())

    @pytest.mark.parametrize(
        "keywords", [{}, {"subtype": "U", "design": DESIGN}, {"target": "enrolled"}]
    )
    def test_a_logistic_one_is_close_to_logit(self, survey, target, logistic, keywords):
        plain = fit(survey, **{"target": target, **keywords})
        learned = plain.fit(weighting=logistic)
        assert learned.incidence == pytest.approx(plain.incidence, rel=0.02)
        assert learned.bse["incidence"] == pytest.approx(plain.bse["incidence"], rel=0.05)
        assert "weights fixed" in learned.summary().as_text()
        assert not hasattr(logistic[-1], "coef_")

    def test_it_is_seeded_for_any_number_of_workers(self, survey):
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(3, min_samples_leaf=50)
        first = fit(survey, target="enrolled", weighting=forest, folds=2)
        assert_same(first, first.fit())
        assert first.fit(seed=1).incidence != first.incidence
        one, two = (first.bootstrap(n_boot=6, seed=1, n_jobs=jobs).replicates for jobs in (1, 2))
        assert one.equals(two)
        assert "weights fixed" not in first.summary(method="parametric", n_boot=2).as_text()

    def test_nobody_is_predicted_by_a_model_that_saw_them(self, survey):
        from sklearn.dummy import DummyClassifier

        fits = []

        class Spy(DummyClassifier):
            def fit(self, features, outcome):
                self.seen_ = set(features[:, 0])
                fits.append(len(features) - len(self.seen_))
                return super().fit(features, outcome)

            def predict_proba(self, features):
                assert not self.seen_ & set(features[:, 0])
                return super().predict_proba(features)

        results = fit(
            survey.assign(x=survey.index), "hiv + recent ~ x", target="enrolled", weighting=Spy()
        )
        assert results.bootstrap(n_boot=3, seed=1).n_failed == 0
        assert fits[:5] == [0] * 5
        assert len(fits) == 20 and min(fits[5:]) > 500

    @allow_warnings
    def test_certainty_is_capped_with_a_warning(self, survey, target):
        from sklearn.neighbors import KNeighborsClassifier

        results = fit(survey, target=target, weighting=KNeighborsClassifier(1))
        assert np.isfinite(results.incidence)
        assert any("capped" in warning for warning in results.warnings)
        with refused("sample_weight"):
            fit(survey, target=target, weighting=KNeighborsClassifier(), design=DESIGN)

    def test_what_it_cannot_do(self, survey, target, logistic):
        from sklearn.svm import LinearSVC

        with refused("freq_weights"):
            fit(survey.assign(n=2), target=target, weighting=logistic, freq_weights="n")
        with refused("Margins"):
            fit(survey, target=table_of(target), weighting=logistic)
        with refused("predict_proba"):
            fit(survey, target=target, weighting=LinearSVC())
