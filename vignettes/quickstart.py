"""The README's example: a trial cohort's incidence, from a simulated screening survey."""

from incidencemodels import Assay, IncidenceModel, datasets

screening, trial = datasets.load_screening(), datasets.load_target()  # simulated
assays = {"A": Assay(186, 0.026, mdri_se=14, frr_se=0.004), "B": Assay(176, mdri_se=9)}

res = IncidenceModel.from_formula(
    "hiv + recent ~ age + role + educ", screening, assay=assays, target=trial, subtype="U"
)
print(res.summary())
