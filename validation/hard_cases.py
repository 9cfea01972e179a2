"""Interval coverage in hard cases that the paper did not try."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import SEED, arguments, print_table

from incidencemodels.simulation import (
    Analysis,
    GammaCurve,
    Scenario,
    StudyResults,
    paper_scenario,
    run_study,
)

ERRORS = (0.05, 0.25)  # of the MDRI and the FRR that each run is given
CURVE = GammaCurve(11.40, 23.66)


def one_cell(incidence: float, prevalence: float, curve: GammaCurve, size: float) -> Scenario:
    cells = pd.DataFrame({"incidence": [incidence], "prevalence": prevalence, "share_survey": 1})
    return Scenario(cells, curve, n_survey=round(size))


def few_cases(expected: float) -> Scenario:
    return one_cell(0.01, 0.1, CURVE, expected / (0.01 * 0.9 * 176 / 365.25))


def uneven(shift: float) -> Scenario:
    """A normal risk score that is `shift` SDs higher in the target: ESS / n is exp(-shift²)."""
    score = np.linspace(-3, 3.5, 27)
    incidence = 0.015 * np.exp(0.5 * score)
    cells = pd.DataFrame(
        {
            "score": score,
            "incidence": incidence,
            "prevalence": 8 * incidence / (1 + 8 * incidence),
            "share_survey": np.exp(-(score**2) / 2) * (1 + 8 * incidence),
            "share_target": np.exp(-((score - shift) ** 2) / 2),
        }
    )
    return Scenario(cells, CURVE, target="external")


def scenarios() -> dict[str, Scenario]:
    external = paper_scenario("external")
    return {
        "1 expected recent case": few_cases(1),
        "3 expected recent cases": few_cases(3),
        "10 expected recent cases": few_cases(10),
        "incidence 0.3%, prevalence 25%, FRR 1.5%": one_cell(
            0.003, 0.25, replace(CURVE, frr=0.015), 5000
        ),
        "uneven weights (ESS 37%)": uneven(1.0),
        "very uneven weights (ESS 13%)": uneven(1.5),
        "extremely uneven weights (ESS 5%)": uneven(2.0),
        "a tenth untested": replace(external, cells=external.cells.assign(tested=0.9)),
        "subtype for cases only": replace(
            paper_scenario("subtype_external"), subtype_known="cases"
        ),
        "efficacy 0.95, setting 1": replace(paper_scenario("internal", 1), efficacy=0.95),
        "efficacy 0.95, setting 2": replace(paper_scenario("internal", 2), efficacy=0.95),
    }


def rows(runs: int, jobs: int, only: str) -> Iterator[list[str]]:
    for name, scenario in scenarios().items():
        if only not in name:
            continue
        is_efficacy = name.startswith("efficacy")
        study = partial(
            run_study, replace(scenario, assay_rse=ERRORS), Analysis(efficacy=is_efficacy),
            n_runs=runs, seed=SEED, n_jobs=jobs,
        )  # fmt: skip
        yield row(name, study(methods=("delta", "parametric")))
        if is_efficacy:
            yield row(
                f'{name}, `interval="gamma"`',
                study(methods=("delta", "parametric"), interval="gamma"),
            )


def row(name: str, study: StudyResults) -> list[str]:
    (key, delta), (_, boot) = (100 * study.table).tail(2).iterrows()
    runs = study.runs[(study.runs["quantity"] == key[1]) & (study.runs["method"] == "delta")]
    low, high = runs["upper"] < delta["truth"] / 100, runs["lower"] > delta["truth"] / 100
    return [
        name,
        f"{delta['truth']:.2f}",
        f"{delta['bias']:.2f} ± {delta['bias_mcse']:.2f}",
        f"**{delta['coverage']:.1f}**",
        f"{100 * low.mean():.1f}, {100 * high.mean():.1f}",
        f"{boot['coverage']:.1f}",
        f"{delta['warned']:.0f}",
        str(study.table["failed"].max()),
    ]


if __name__ == "__main__":
    options = arguments(__doc__, runs=2000)
    header = ["case", "truth", "bias", "delta cover", "too low, too high", "parametric cover"]
    print_table([*header, "warned", "failed"], rows(options.runs, options.jobs, options.only))
