"""The estimator and its uncertainty, on arrays alone. Private."""
