"""The package's one error and one warning."""

__all__ = ["IncidenceError", "IncidenceWarning"]


class IncidenceError(ValueError):
    """Input that cannot give a right answer. The message names the cause and the remedy."""


class IncidenceWarning(UserWarning):
    """A result that needs a second look. Summaries repeat the warnings of their fit."""
