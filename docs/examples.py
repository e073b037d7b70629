"""Run the examples again, and store what they draw: python docs/examples.py [FILE ...]

A file is a page or a notebook. The default is all of them.
"""

import os
import re
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\s*!\[[^\]]*\]\((\S+?)\))?", re.DOTALL)
# Run before each notebook, to keep its pictures small and paths out of its warnings.
PREAMBLE = """
%matplotlib inline
import warnings
import matplotlib
matplotlib.rcParams["figure.dpi"] = 60
warnings.filterwarnings("ignore", "IProgress not found")  # from importing spreg
warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\\n"
"""


def run_examples(page, save=False):
    """Run a page's Python blocks in turn. An image after a block is its figure."""
    names = {}
    examples = EXAMPLE.findall(page.read_text(encoding="utf-8"))
    for code, image in examples:
        exec(compile(code, str(page), "exec"), names)
        if image:
            assert plt.get_fignums(), f"{page.name} draws nothing for {image}"
            if save:
                plt.savefig(page.parent / image, dpi=80, bbox_inches="tight")
        plt.close("all")
    return len(examples)


def store_outputs(path):
    """Run a notebook in a fresh kernel, and write it back with its outputs."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PREAMBLE))
    client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
    client.execute(env=os.environ | {"PYTHONPATH": str(ROOT)})
    del notebook.cells[0]
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code_cells, start=1):
        for counted in (cell, *cell.outputs):
            if "execution_count" in counted:
                counted.execution_count = number
    nbformat.write(notebook, path)


if __name__ == "__main__":
    matplotlib.use("Agg")
    for path in map(Path, sys.argv[1:] or PAGES + NOTEBOOKS):
        if path.suffix == ".ipynb":
            store_outputs(path)
        else:
            run_examples(path, save=True)
