"""Simulated data for examples and teaching. None of it describes real people.

``tools/make_datasets.py`` in the source distribution makes the files.
"""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["load_calibration", "load_household", "load_screening", "load_target"]


def load_screening() -> pd.DataFrame:
    """Return the simulated screening of 6,000 people for a prevention trial.

    Returns
    -------
    pandas.DataFrame
        ``hiv`` and ``recent`` (missing for the HIV-negative and the untested); the risk
        factors ``age``, ``role`` and ``educ``; the subtype ``U``; and ``enrolled``, with the
        participants' ``infected`` and ``years`` of follow-up. People at higher risk were more
        likely to enrol. The true assays have MDRI 186 days and FRR 2.6% for subtype A, and
        176 days and 0 for B; the true efficacy is 70%.
    """
    return _load("screening")


def load_target() -> pd.DataFrame:
    """Return a simulated outside cohort of 2,000 HIV-negative people, younger and at more risk.

    Returns
    -------
    pandas.DataFrame
        The columns of `load_screening`. Everyone is enrolled, with the same true efficacy.
    """
    return _load("target")


def load_calibration() -> pd.DataFrame:
    """Return a simulated calibration study of the assay in `load_screening`.

    Returns
    -------
    pandas.DataFrame
        A row per specimen: the subject's ``id`` and subtype ``U``, ``days`` since infection,
        the marker ``odn``, and ``recent`` (``odn <= 1.5``). For each subtype, 175
        seroconverters give six specimens each, and 1,500 long-infected people give one.
    """
    return _load("calibration")


def load_household() -> pd.DataFrame:
    """Return a simulated household survey of about 12,000 people, coded as surveys often are.

    Returns
    -------
    pandas.DataFrame
        ``region`` (the stratum), ``cluster`` (numbered within it), ``weight``, ``sex``,
        ``age``, ``status`` (1 positive, 2 negative, 99 unknown) and ``recency`` (1 recent,
        2 long-term, 99 not tested). The true assay has MDRI 130 days and FRR 0.
    """
    return _load("household")


def _load(name: str) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open() as text:
        return pd.read_csv(text)
