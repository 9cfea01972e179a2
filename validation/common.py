"""What the validation studies share: their command line and their tables."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence

SEED = 2025  # one seed for every study, fixed before any was run


def arguments(description: str | None, runs: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs, help="runs per scenario")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--only", default="", help="run the scenarios whose name has this text")
    return parser.parse_args()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row as soon as it is ready."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
