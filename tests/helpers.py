"""Assays, formulas and hand calculations that many tests share."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from incidencemodels import Assay, IncidenceError, IncidenceModel, SurveyDesign

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
PUBLIC_DATA = Path(os.environ.get("INCIDENCEMODELS_DATA", ROOT.parent / "shared" / "data"))

FORMULA = "hiv + recent ~ age + role + educ"
CRUDE = "hiv + recent ~ 1"
ASSAY = Assay(176, 0.005, mdri_se=9, frr_se=0.002)
ASSAYS = {"A": Assay(186, 0.026, mdri_se=14, frr_se=0.004), "B": Assay(176, mdri_se=9)}
DESIGN = SurveyDesign(weights="w", strata="stratum", psu="psu")

allow_warnings = pytest.mark.filterwarnings("ignore::incidencemodels.IncidenceWarning")


def fit(data, formula=None, **keywords):
    formula = formula or (CRUDE if keywords.get("target") is None else FORMULA)
    keywords.setdefault("assay", ASSAYS if "subtype" in keywords else ASSAY)
    return IncidenceModel.from_formula(formula, data, **keywords)


def public_file(name):
    if not (PUBLIC_DATA / name).exists():
        pytest.skip(f"the public data file {name} is not here; set INCIDENCEMODELS_DATA")
    return PUBLIC_DATA / name


def refused(*words):
    """Expect an IncidenceError whose message has all the words."""
    pattern = "(?s)" + "".join(f"(?=.*{re.escape(word)})" for word in words)
    return pytest.raises(IncidenceError, match=pattern)


def by_hand(data, weights=1.0, assay=ASSAY, tested=None):
    """The estimator, written out from its definition."""
    w = np.broadcast_to(weights, len(data))
    positive, has_result = data["hiv"] == 1, (data["hiv"] == 1) & data["recent"].notna()
    q = has_result.sum() / positive.sum() if tested is None else tested
    excess = (w * (data["recent"] - assay.frr) / q)[has_result].sum()
    return excess / (w[~positive].sum() * (assay.mdri - assay.frr * assay.cutoff) / 365.25)


def assert_same(first, second, rtol=1e-7):
    """The estimates and their standard errors agree."""
    np.testing.assert_allclose(first.params, second.params, rtol=rtol)
    np.testing.assert_allclose(first.bse, second.bse, rtol=rtol)
