import json
import re

import matplotlib.pyplot as plt
import pytest

import skspatial
from docs.examples import NOTEBOOKS, PAGES, ROOT, run_examples
from skspatial import exceptions

WITH_CODE = [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")]


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_examples_run(page):
    assert run_examples(page) == page.read_text(encoding="utf-8").count("```python")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.rst").read_text(encoding="utf-8")
    names = [*skspatial.__all__, *(f"datasets.{n}" for n in skspatial.datasets.__all__)]
    names += [f"exceptions.{name}" for name in dir(exceptions) if name[0] != "_"]
    listed = re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)
    assert set(listed) == set(names) - {"datasets", "datasets.ERROR_LAWS", "exceptions"}


# A notebook may show a warning. The next test holds that to a plain line.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_run_and_draw(path):
    names = {}
    for cell in code_cells(path):
        exec("".join(cell["source"]), names)
    assert plt.get_fignums()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_stored_with_their_maps_and_no_local_path(path):
    cells = code_cells(path)
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in cells] == [*range(1, len(cells) + 1)]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not re.search(r"\.py\b|site-packages", json.dumps(outputs))
    assert path.stat().st_size < 500_000
