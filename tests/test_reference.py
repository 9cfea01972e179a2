"""Every case of reference/expected.csv, which R computed."""

from dataclasses import replace

import pandas as pd
import pytest

from incidencemodels import Assay
from tests.helpers import ASSAY, ASSAYS, DESIGN, REFERENCE, fit

EXPECTED = pd.read_csv(REFERENCE / "expected.csv", index_col="case")


def run(case, survey, target, exact_assay=False, **extra):
    def assay(one):
        return Assay(one.mdri, one.frr) if exact_assay else one

    arguments = {
        "external": {"target": target},
        "internal": {"target": "enrolled"},
        "interaction": {"formula": "hiv + recent ~ log(age) + role * educ"},
        "subtype": {"subtype": "U", "assay": {k: assay(a) for k, a in ASSAYS.items()}},
        "pooled": {"subtype_method": "pooled"},
        "cases": {"subtype_method": "cases"},
        "entropy": {"weighting": "entropy"},
        "tested": {"tested_formula": "~ age"},
        "design": {"design": replace(DESIGN)},
    }
    keywords = {"assay": assay(ASSAY), **extra}
    for word in case.split("_"):
        keywords |= arguments.get(word, {})
    results = fit(survey, **keywords)
    if case == "efficacy_internal":
        return results.efficacy("infected", "years")
    if case == "by_educ_difference":
        return results.by("educ").contrast("secondary", "college")
    return results


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("case", EXPECTED.index)
def test_estimate_and_standard_error(case, engine, survey, target):
    results = run(case, survey, target, engine=engine)
    assert results.params.iloc[0] == pytest.approx(EXPECTED.loc[case, "estimate"], rel=1e-6)
    assert results.bse.iloc[0] == pytest.approx(EXPECTED.loc[case, "se"], rel=1e-4)


@pytest.mark.parametrize("case", EXPECTED.index)
def test_standard_error_with_an_exact_assay(case, survey, target):
    expected = EXPECTED.loc[case]
    assert run(case, survey, target, exact_assay=True).bse.iloc[0] == pytest.approx(
        expected["se_fixed_assay"], rel=1e-4
    )
    shares = run(case, survey, target).variance_components()
    sampling = (expected["se_fixed_assay"] / expected["se"]) ** 2
    assert shares["survey"] + shares["target"] == pytest.approx(sampling, rel=1e-4)
    assert shares.sum() == pytest.approx(1)


@pytest.mark.parametrize("case", EXPECTED.index)
def test_parametric_bootstrap(case, survey, target):
    boot = run(case, survey, target).bootstrap(n_boot=5000, seed=1, progress=False)
    assert boot.n_failed == 0
    assert boot.bse.iloc[0] == pytest.approx(EXPECTED.loc[case, "se"], rel=0.05)


def test_diagnostics(external):
    diagnostics = external.diagnostics()
    assert diagnostics.ess == pytest.approx(1827.64, abs=0.01)
    smd = diagnostics.balance.loc["age", ["smd_before", "smd_after"]]
    assert smd.tolist() == pytest.approx([0.5501, 0.0011], abs=1e-4)
