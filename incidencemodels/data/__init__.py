"""Files, codings, formulas and survey designs, turned into checked arrays. Private."""
