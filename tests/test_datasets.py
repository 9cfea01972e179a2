import runpy

import pandas as pd
import pytest

from incidencemodels import datasets
from tests.helpers import ROOT, fit

SCRIPT = runpy.run_path(str(ROOT / "tools" / "make_datasets.py"))


def test_the_script_makes_the_shipped_files(tmp_path):
    SCRIPT["main"](tmp_path)
    for loader in datasets.__all__:
        made = pd.read_csv(tmp_path / f"{loader.removeprefix('load_')}.csv")
        pd.testing.assert_frame_equal(made, getattr(datasets, loader)())


def test_adjustment_matters_and_finds_the_truth():
    results = fit(datasets.load_screening(), target="enrolled", subtype="U")
    truth = SCRIPT["trial_scenario"]().incidence
    assert results.incidence == pytest.approx(truth, abs=results.bse["incidence"])
    assert results.confint().loc["unadjusted", "upper"] < truth
    assert list(datasets.load_target()) == list(datasets.load_screening())
