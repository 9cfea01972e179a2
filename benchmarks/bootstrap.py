"""The bootstrap's speed beside a plain loop of statsmodels refits, its scaling and its memory.

Run with `make bench`. All data are simulated. Exits with 1 if a goal is missed.
"""

from __future__ import annotations

import multiprocessing
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

from incidencemodels import Assay, IncidenceModel, IncidenceResults

RESAMPLES = 500
REPEATS = 5  # single timings vary too much for a ratio
ASSAY = Assay(176, 0.005, mdri_se=9, frr_se=0.002)


@dataclass(frozen=True)
class Case:
    survey: pd.DataFrame
    target: pd.DataFrame | str

    def fit(self) -> IncidenceResults:
        terms = " + ".join(name for name in self.survey if name.startswith("x"))
        formula = f"hiv + recent ~ {terms}"
        return IncidenceModel.from_formula(formula, self.survey, assay=ASSAY, target=self.target)


def with_outcomes(columns: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    people = pd.DataFrame(columns).add_prefix("x")
    hiv = rng.random(len(people)) < 0.18
    return people.assign(hiv=hiv, recent=np.where(hiv, rng.random(len(people)) < 0.07, np.nan))


def binary() -> Case:
    rng = np.random.default_rng(1)
    survey = with_outcomes(1 * (rng.random((5000, 4)) < [0.13, 0.73, 0.71, 0.75]), rng)
    target = pd.DataFrame(1 * (rng.random((2500, 4)) < [0.18, 0.75, 0.73, 0.7])).add_prefix("x")
    return Case(survey, target)


def categorical() -> Case:
    rng = np.random.default_rng(2)
    shares = [[0.6, 0.4], [0.8, 0.2], [0.9, 0.1], [0.5, 0.5], [0.4, 0.3, 0.2, 0.1]]
    shares += [
        [0.5, 0.3, 0.2],
        [0.7, 0.2, 0.1],
        [0.4, 0.4, 0.2],
        [0.6, 0.35, 0.05],
        [0.3, 0.3, 0.4],
    ]
    codes = np.column_stack([rng.choice(len(p), 3100, p=p) for p in shares])
    survey = with_outcomes(np.array(list("abcd"))[codes], rng)
    chance = expit(0.2 + codes @ rng.normal(0, 0.25, 10))
    return Case(survey.assign(enrolled=~survey["hiv"] & (rng.random(3100) < chance)), "enrolled")


def continuous(rows: int = 60_000) -> Case:
    rng = np.random.default_rng(3)
    survey = with_outcomes(rng.normal(size=(rows * 5 // 6, 12)), rng)
    return Case(survey, pd.DataFrame(rng.normal(0.15, size=(rows // 6, 12))).add_prefix("x"))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def confint_seconds(case: Case) -> float:
    """Time the first call on fresh results, so that nothing is cached; return the median."""
    times = []
    for seed in range(REPEATS):
        results = case.fit()
        start = time.perf_counter()
        results.confint(method="parametric", n_boot=RESAMPLES, seed=seed, progress=False)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def loop_seconds(case: Case) -> tuple[float, int]:
    """Time the refits alone: no drawing of rows, no weights and no estimate."""
    model = case.fit().weight_models[None].model
    outcome, matrix, rng = model.endog, np.ascontiguousarray(model.exog), np.random.default_rng(0)
    total = 0.0
    for _ in range(RESAMPLES):
        rows = rng.integers(len(outcome), size=len(outcome))
        y, x = outcome[rows], matrix[rows]
        total += seconds(lambda y=y, x=x: sm.GLM(y, x, sm.families.Binomial()).fit())
    return total, matrix.shape[1]


def whole_analysis(rows: int) -> tuple[float, float, float]:
    """Return the seconds to fit and to bootstrap, and this process's peak memory in GB."""
    case = continuous(rows)
    start = time.perf_counter()
    results = case.fit()
    fitted = time.perf_counter()
    results.confint(method="parametric", n_boot=RESAMPLES, seed=0, progress=False)
    finished = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        fitted - start,
        finished - fitted,
        peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    )


def in_new_process(rows: int) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(whole_analysis, rows).result()


def main() -> int:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
          f"numpy {np.__version__}, statsmodels {sm.__version__}\n")  # fmt: skip
    met = []
    # Scaling comes first, because a child process inherits its parent's peak memory.
    print("| rows (12 continuous covariates) | fit | `confint` | `confint` over the row above "
          "| peak memory |\n|--:|--:|--:|--:|--:|")  # fmt: skip
    previous = None
    for rows in (10_000, 100_000, 1_000_000):
        fits, boots, peaks = zip(*(in_new_process(rows) for _ in range(REPEATS)), strict=True)
        fit, boot, peak = statistics.median(fits), statistics.median(boots), max(peaks)
        growth = "" if previous is None else f"{boot / previous:.1f}"
        met += [previous is None or boot / previous <= 12, peak < 2]
        print(f"| {rows:,} | {fit:.2f} s | {boot:.2f} s | {growth} | {peak:.2f} GB |")
        previous = boot

    print("\n| data | columns | statsmodels loop | `confint` | ratio | goal |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, case, goal in [
        ("5,000 + 2,500 people, four binary covariates", binary(), 300),
        ("3,100 people, internal target, ten categorical covariates", categorical(), 40),
        ("50,000 + 10,000 people, 12 continuous covariates", continuous(), 12),
    ]:
        ours, (loop, columns) = confint_seconds(case), loop_seconds(case)
        met.append(loop / ours >= goal)
        print(f"| {name} | {columns} | {loop:.1f} s | {ours:.3f} s | {loop / ours:.0f} | {goal} |")

    print("\nEvery goal is met." if all(met) else "\nA goal is missed.")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
