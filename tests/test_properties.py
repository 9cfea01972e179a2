"""What must hold for any data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from incidencemodels import Assay, IncidenceModel
from tests.helpers import ASSAY, ASSAYS, FORMULA, assert_same, by_hand, fit, refused

SETUPS = {
    "plain": {},
    "stratified": {"subtype": "U"},
    "cases": {"subtype": "U", "subtype_method": "cases"},
    "entropy": {"weighting": "entropy"},
    "trimmed": {"trim": 0.95},
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("setup", SETUPS.values(), ids=SETUPS)
def test_row_order_and_index_change_nothing(survey, target, setup, seed):
    before = fit(survey, target=target, **setup)
    shuffled = survey.sample(frac=1, random_state=seed)
    repeated = shuffled.set_axis(np.random.default_rng(seed).choice(list("abc"), len(survey)))
    after = fit(repeated, target=target.sample(frac=1, random_state=seed), **setup)
    assert_same(before, after)
    assert after.weights.index.equals(repeated.index)
    np.testing.assert_allclose(after.weights, before.weights[shuffled.index])
    limits = [x.confint(method="parametric", n_boot=50, seed=1) for x in (before, after)]
    np.testing.assert_allclose(*limits, rtol=1e-6)


@pytest.mark.parametrize("setup", SETUPS.values(), ids=SETUPS)
def test_level_names_and_the_reference_level_change_nothing(survey, target, setup):
    before = fit(survey, target=target, **setup)
    names = {"insertive": "z", "receptive": "é & b", "versatile": "a"}
    renamed = [frame.assign(role=frame["role"].map(names)) for frame in (survey, target)]
    assert_same(before, fit(renamed[0], target=renamed[1], **setup))
    for term in ("C(role, Treatment('versatile'))", "C(role, Sum)"):
        assert_same(
            before, fit(survey, f"hiv + recent ~ age + {term} + educ", target=target, **setup)
        )


@pytest.mark.parametrize("weighting", ["logit", "entropy"])
@pytest.mark.parametrize("kind", ["external", "internal"])
def test_a_saturated_model_is_direct_standardisation(survey, target, kind, weighting):
    people = target if kind == "external" else survey[survey["enrolled"] == 1]
    shares = people.value_counts(["role", "educ"], normalize=True)
    tested = survey.loc[survey["hiv"] == 1, "recent"].notna().mean()
    expected = sum(
        shares[key] * by_hand(cell, tested=tested) for key, cell in survey.groupby(["role", "educ"])
    )
    chosen = target if kind == "external" else "enrolled"
    results = fit(survey, "hiv + recent ~ role * educ", target=chosen, weighting=weighting)
    assert results.incidence == pytest.approx(expected, rel=1e-9)


def test_the_negative_sample_as_target_gives_the_unadjusted_estimate(survey):
    survey["everyone"] = survey["hiv"] == 0
    for target in (survey[survey["everyone"]], "everyone"):
        results = fit(survey, target=target)
        assert results.incidence == pytest.approx(by_hand(survey), rel=1e-9)
        assert results.params["unadjusted"] == pytest.approx(by_hand(survey), rel=1e-12)
        np.testing.assert_allclose(results.weights, 1)


def test_weights_and_models_equal_a_plain_statsmodels_fit(survey, target, external):
    stack = pd.concat([survey, target], ignore_index=True)
    matrix = sm.add_constant(pd.get_dummies(stack[["age", "role", "educ"]], drop_first=True) * 1.0)
    rows = stack["hiv"] != 1
    plain = sm.Logit(stack["hiv"].isna()[rows] * 1, matrix[rows]).fit(disp=0)
    model = external.weight_models[None]
    np.testing.assert_allclose(model.params, plain.params, rtol=1e-7)
    np.testing.assert_allclose(model.bse, plain.bse, rtol=1e-6)
    assert model.nobs == rows.sum()
    assert "role[T.receptive]" in str(model.summary())
    odds = np.exp(matrix @ plain.params)[: len(survey)]
    np.testing.assert_allclose(external.weights, odds / odds[survey["hiv"] == 0].mean(), rtol=1e-7)


def test_stratified_is_the_share_weighted_sum_of_separate_fits(survey, target):
    results = fit(survey, target=target, subtype="U")
    shares = target["U"].value_counts(normalize=True)
    for name in "AB":
        alone = fit(
            survey[survey["U"] == name], target=target[target["U"] == name], assay=ASSAYS[name]
        )
        assert results.params[f"incidence[{name}]"] == pytest.approx(alone.incidence)
    assert results.incidence == pytest.approx(
        shares @ results.params[[f"incidence[{u}]" for u in shares.index]].to_numpy()
    )
    assert set(results.weight_models) == {"A", "B"}
    negative = survey["hiv"] == 0
    assert np.average(
        survey["U"][negative] == "A", weights=results.weights[negative]
    ) == pytest.approx(shares["A"])


def test_equal_assays_share_their_error(survey):
    def mdri_error(assays):
        results = fit(survey, subtype="U", assay=assays)
        return (
            np.sqrt(results.variance_components()["mdri"])
            * results.bse["incidence"]
            / results.incidence
        )

    one = Assay(176, mdri_se=9)
    assert mdri_error({"A": one, "B": Assay(176, mdri_se=9, name="copy")}) == pytest.approx(9 / 176)
    assert mdri_error({"A": one, "B": Assay(176.001, mdri_se=9)}) < 0.8 * 9 / 176


def test_a_seed_reproduces_its_interval(external):
    first = external.confint(method="parametric", seed=3)
    pd.testing.assert_frame_equal(first, external.conf_int(method="parametric", seed=3))
    pd.testing.assert_frame_equal(first, external.bootstrap(seed=3).confint())
    assert not first.equals(external.confint(method="parametric", seed=4))


def test_fitting_again_gives_the_same_numbers(survey, target):
    trimmed = fit(survey, target=target, trim=0.9)
    assert_same(trimmed, trimmed.fit())
    assert_same(trimmed, IncidenceModel(FORMULA, survey, assay=ASSAY, target=target).fit(trim=0.9))
    assert_same(trimmed.fit(trim=None), fit(survey, target=target))
    assert_same(
        trimmed.fit(weighting="entropy").fit(),
        fit(survey, target=target, trim=0.9, weighting="entropy"),
    )
    with refused("'method'", "fit option"):
        trimmed.fit(method="parametric")


def test_frames_are_neither_changed_nor_followed(survey, target):
    copies = survey.copy(), target.copy()
    results = fit(survey, target=target, subtype="U")
    pd.testing.assert_frame_equal(survey, copies[0])
    pd.testing.assert_frame_equal(target, copies[1])
    before = results.by("educ").params
    survey.loc[:, "educ"] = "college"
    pd.testing.assert_series_equal(results.by("educ").params, before)


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_results_pickle_even_with_a_local_function(survey, engine):
    def decades(age):
        return age / 10

    results = IncidenceModel.from_formula(
        "hiv + recent ~ decades(age) + role", survey, assay=ASSAY, target="enrolled", engine=engine
    )
    for each in (results, results.efficacy("infected", "years"), results.by("educ")):
        copy = pickle.loads(pickle.dumps(each))
        assert str(copy.summary(method="parametric", seed=1)) == str(
            each.summary(method="parametric", seed=1)
        )
