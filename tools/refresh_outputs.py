"""Run the notebooks and store their outputs, and redraw the README's plot."""

from __future__ import annotations

import runpy
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    for path in sorted((ROOT / "vignettes").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, record_timing=False).execute()
        nbformat.write(notebook, path)
    results = runpy.run_path(str(ROOT / "vignettes" / "quickstart.py"))["res"]
    results.plot_balance().figure.savefig(ROOT / "docs" / "balance.png", dpi=110)
