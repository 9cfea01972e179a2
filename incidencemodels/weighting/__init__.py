"""Weights that carry the survey to a target, one file per method. Private."""
