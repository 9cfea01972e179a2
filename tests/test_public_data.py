"""Real surveys and calibration panels, against R's survey, geepack and inctools."""

import pandas as pd
import pytest

from incidencemodels import Assay, SurveyDesign
from tests.helpers import allow_warnings, fit, public_file

KZN = Assay(216.8131, 0.0016678, mdri_rse=0.0619132, frr_rse=0.465417)
OVERALL = "hiv_status + recent ~ 1"
WARDS = SurveyDesign(strata="ward", psu="cluster")


@pytest.fixture
def kzn():
    return pd.read_csv(public_file("kzn2013.csv"), sep=";")


def show_everything(results):
    assert "per 100 person-years" in results.summary().as_text()
    for method in ("delta", "parametric"):
        lower, upper = results.confint(method=method, seed=1).loc["incidence"]
        assert 0 < lower < results.incidence < upper
    for plot in ("balance", "weights", "overlap", "estimates"):
        assert getattr(results, f"plot_{plot}")().has_data()


@pytest.mark.parametrize("as_path", [False, True])
def test_kzn_as_published(kzn, as_path):
    results = fit(str(public_file("kzn2013.csv")) if as_path else kzn, OVERALL, assay=KZN)
    assert results.incidence == pytest.approx(0.01608554, rel=1e-6)
    assert results.bse["incidence"] == pytest.approx(0.00284923, rel=5e-4)
    assert results.counts[["positive", "tested", "recent"]].tolist() == [1423, 1412, 42]
    assert results.nobs == 5631


def test_kzn_design(kzn):
    results = fit(kzn, OVERALL, assay=KZN, design=WARDS)
    assert results.bse["incidence"] == pytest.approx(0.00261666, rel=1e-4)
    women = results.by("sex").to_frame().loc["Female"]
    assert women["estimate"] == pytest.approx(0.02269688, rel=1e-6)
    assert women["se"] == pytest.approx(0.00416356, rel=1e-4)


def test_kzn_women_as_an_internal_target(kzn):
    kzn["woman"] = (kzn["sex"] == "Female") & (kzn["hiv_status"] == "Negative")
    results = fit(kzn, "hiv_status + recent ~ sex", assay=KZN, target="woman")
    assert results.incidence == pytest.approx(0.02269688, rel=1e-6)
    show_everything(results)


def test_kzn_from_half_of_the_wards_to_the_other(kzn):
    target = kzn[(kzn["ward"] > 7) & (kzn["hiv_status"] == "Negative")]
    formula = "hiv_status + recent ~ sex + bs(age_years, df=4)"
    results = fit(kzn[kzn["ward"] <= 7], formula, assay=KZN, target=target)
    assert results.diagnostics().balance["smd_after"].abs().max() < 0.01
    show_everything(results)


def test_kzn_rule_gives_the_published_column(kzn):
    rule = "I(naat_yield | ((LAgODn <= 2.5) & (BioRadAI <= 30) & (viral_load > 75)))"
    results = fit(kzn, f"hiv_status + {rule} ~ 1", assay=KZN)
    assert results.counts["recent"] == 42


@allow_warnings
def test_kzn_with_an_assay_calibrated_on_subtype_c(kzn):
    panel = pd.read_csv(public_file("cephia_lag.csv")).query("subtype == 'C'")
    assay = Assay.calibrate("I((odn <= 1.5) & (vl > 1000)) ~ poly(days, 3)", panel, subject="id")
    results = fit(kzn, OVERALL, assay=assay)
    boot = results.bootstrap("nonparametric", 2000, seed=1)
    assert boot.n_failed == 0
    assert boot.bse["incidence"] == pytest.approx(results.bse["incidence"], rel=0.25)
    # The FRR is 1 of 75, which the log-normal describes badly.
    summary = results.summary(method="parametric", seed=1).as_text()
    assert "very long tail" in " ".join(summary.split())
    lower, upper = results.confint(method="parametric", seed=1).loc["incidence"]
    assert lower < results.incidence < upper < 1


def test_replicate_weights():
    data = pd.read_csv(public_file("replicate_weights.csv"))
    design = SurveyDesign(
        weights="weights", replicates=data.filter(like="btwt").columns, kind="jk1"
    )
    results = fit(data, assay=Assay(130), design=design)
    assert results.incidence == pytest.approx(0.00940789, rel=1e-6)
    assert results.bse["incidence"] == pytest.approx(0.00375382, rel=5e-3)


CUBIC = " ~ poly(DaysSinceEDDI, 3)"


@pytest.mark.parametrize(
    ("formula", "options", "mdri", "se", "frr"),
    [
        ("Recent" + CUBIC, {}, 235.804, 13.535, 8 / 270),
        ("Recent ~ log(DaysSinceEDDI)", {"link": "cloglog"}, 248.143, 13.643, 8 / 270),
        ("Recent" + CUBIC, {"correlation": "exchangeable"}, 242.85, 13.28, 8 / 270),
        ("I((Result < 10) & (VL > 1000))" + CUBIC, {}, 259.223, 14.522, 8 / 266),
    ],
)
def test_inctools_calibration(formula, options, mdri, se, frr):
    data = pd.read_csv(public_file("inctools_calibration.csv"))
    data = data.dropna() if "VL" in formula else data
    assay = Assay.calibrate(formula, data, subject="SubjectID", **options)
    assert assay.mdri == pytest.approx(mdri, abs=0.01)
    assert assay.mdri_se == pytest.approx(se, rel=1e-3)
    assert assay.frr == frr


@allow_warnings
def test_duong_calibration():
    formula, data = "I(LAg <= 1.5) ~ poly(days, 3)", public_file("duong2015.csv")
    alone = Assay.calibrate(formula, data, subject="id1")
    assert (alone.mdri, alone.mdri_se, alone.frr) == pytest.approx((140.264, 7.230, 0), abs=0.001)
    assert "0 of 92" in alone.summary().as_text()
    late = public_file("duong2015_long_term.csv")
    assert Assay.calibrate(formula, data, subject="id1", long_term=late).frr == 60 / 3739
