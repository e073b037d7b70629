"""Build the manual as a site, in build/manual: python docs/build.py

The README is its front page. The pages and notebooks are copied to the same places
beside it, so that one link serves both the site and the repository. Any warning fails
the build.
"""

import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "build" / "source"
SITE = ROOT / "build" / "manual"
# The sidebar. Sphinx warns of a page that it lacks.
CONTENTS = {
    "First steps": ["docs/index", "docs/inputs", "docs/fitted-models"],
    "Find the fault": [
        "docs/workflow",
        "docs/scans",
        "docs/slopes",
        "docs/counts",
        "docs/time",
        "docs/gq",
        "docs/satscan",
        "docs/papers",
    ],
    "Model it": [
        "docs/models",
        "docs/curves",
        "docs/lag",
        "docs/submarkets",
        "docs/valuation",
    ],
    "Notebooks": ["notebooks/*"],
    "Evidence": ["docs/performance", "docs/validation", "docs/replication"],
    "Reference": ["docs/api", "docs/changelog", "docs/development"],
}


def front_page():
    """Return the README, with the sidebar's contents hidden at its end."""
    parts = [(ROOT / "README.md").read_text(encoding="utf-8")]
    for caption, pages in CONTENTS.items():
        options = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", ""]
        parts.append("\n".join([*options, *pages, "```\n"]))
    return "\n".join(parts)


def gather_sources():
    shutil.rmtree(SOURCE, ignore_errors=True)
    for folder in ("docs", "notebooks"):
        hidden = shutil.ignore_patterns(".*", "_*")
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=hidden)
    (SOURCE / "index.md").write_text(front_page(), encoding="utf-8")


if __name__ == "__main__":
    gather_sources()
    shutil.rmtree(SITE, ignore_errors=True)
    options = ["-q", "-W", "--keep-going", "-c", str(ROOT / "docs")]
    sys.exit(build_main([*options, str(SOURCE), str(SITE)]))
