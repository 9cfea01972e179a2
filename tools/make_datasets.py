"""Write the simulated files in incidencemodels/datasets: python tools/make_datasets.py [folder]."""

from __future__ import annotations

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from incidencemodels.simulation import GammaCurve, Scenario

CURVES = {"A": GammaCurve(0.84, 1.5905, frr=0.026), "B": GammaCurve(11.40, 23.66)}
COLUMNS = ["hiv", "recent", "age", "role", "educ", "U", "enrolled", "infected", "years"]


def trial_scenario() -> Scenario:
    roles = {"insertive": (0.45, 0.0), "versatile": (0.37, 0.7), "receptive": (0.18, 1.2)}
    kinds = product(range(18, 56), roles, ("college", "secondary"), "AB")
    cells = pd.DataFrame(kinds, columns=["age", "role", "educ", "subtype"])
    role_share, role_risk = np.array([roles[role] for role in cells["role"]]).T
    young, secondary, b = (
        (28 - cells["age"]) / 10,
        cells["educ"] == "secondary",
        cells["subtype"] == "B",
    )
    risk = 0.55 * young + role_risk + 0.5 * secondary
    ages = (cells["age"] - 16) ** 2 * np.exp(-(cells["age"] - 16) / 4.5)
    cells["incidence"] = 0.016 * np.exp(risk + 0.25 * b)
    odds = cells["incidence"] * (3 + 0.45 * (cells["age"] - 18)) * np.where(b, 1, 1.5)
    cells["prevalence"] = odds / (1 + odds)
    cells["share_survey"] = (
        ages * role_share * np.where(secondary, 0.38, 0.62) * np.where(b, 0.55, 0.45)
    )
    negative = cells["share_survey"] * (1 - cells["prevalence"])
    cells["share_target"] = negative * np.exp(0.95 * risk + 0.5 * b)
    cells["enroll"] = expit(-1.3 + 1.4 * risk)
    cells["tested"] = 0.95
    return Scenario(cells, CURVES, n_survey=6000, n_target=2000, target="internal", efficacy=0.7)


def tidy(people: pd.DataFrame) -> pd.DataFrame:
    whole = dict.fromkeys(["hiv", "recent", "enrolled", "infected"], "Int64")
    return people.rename(columns={"subtype": "U"})[COLUMNS].astype(whole)


def calibration(rng: np.random.Generator) -> pd.DataFrame:
    """Some people mature faster than others, so one person's results are correlated."""
    panels = []
    for index, (subtype, curve) in enumerate(CURVES.items()):
        who = np.concatenate([np.repeat(np.arange(175), 6), 175 + np.arange(1500)])
        days = np.concatenate([rng.integers(5, 800, 175 * 6), rng.integers(900, 4000, 1500)])
        pace = np.sqrt(0.6) * rng.normal(size=1675)[who] + np.sqrt(0.4) * rng.normal(size=len(who))
        distance = pace - ndtri(np.clip(curve(days), 1e-12, 1 - 1e-12))
        odn = (5 * expit(0.6 * distance + np.log(1.5 / 3.5))).round(3)
        panel = {"id": who + 1675 * index + 1, "U": subtype, "days": days, "odn": odn}
        panels.append(pd.DataFrame(panel).assign(recent=(odn <= 1.5).astype(int)))
    return pd.concat(panels).sort_values(["id", "days"])


def household(rng: np.random.Generator) -> pd.DataFrame:
    regions = {"Coast": (1.6, 60), "East": (1.0, 140), "Lakes": (2.0, 80), "North": (0.5, 200)}
    clusters = []
    for (region, (level, weight)), cluster in product(regions.items(), range(1, 41)):
        size = rng.integers(60, 91)
        female, age = rng.random(size) < 0.55, 15 + (45 * rng.beta(1.2, 2, size)).astype(int)
        incidence = 0.007 * level * rng.lognormal(0, 0.35) * np.where(female, 1.7, 0.8)
        span = 3 + 0.6 * (age - 15)
        positive = rng.random(size) < incidence * span / (1 + incidence * span)
        recent = rng.random(size) < GammaCurve(4, 4 * 365.25 / 130)(
            rng.random(size) * span * 365.25
        )
        status = np.where(rng.random(size) < 0.02, 99, 2 - positive)
        people = {
            "region": region,
            "cluster": cluster,
            "weight": (weight * rng.uniform(0.8, 1.2) * np.where(female, 0.9, 1.15)).round(1),
            "sex": np.where(female, "Female", "Male"),
            "age": age,
            "status": status,
            "recency": np.where((status == 1) & (rng.random(size) < 0.98), 2 - recent, 99),
        }
        clusters.append(pd.DataFrame(people))
    return pd.concat(clusters)


def main(folder: Path) -> None:
    scenario = trial_scenario()
    target = replace(scenario, target="external").draw_target(seed=2)
    files = {
        "screening": tidy(scenario.draw_survey(seed=1)),
        "target": tidy(target.assign(hiv=0, recent=np.nan, enrolled=1)),
        "calibration": calibration(np.random.default_rng(3)),
        "household": household(np.random.default_rng(4)),
    }
    for name, frame in files.items():
        frame.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main(
        Path(sys.argv[1])
        if sys.argv[1:]
        else Path(__file__).parents[1] / "incidencemodels/datasets"
    )
