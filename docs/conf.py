"""Sphinx's settings. Build the site with docs/build.py."""

import skspatial

project = "skspatial"
release = skspatial.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are stored with their outputs
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_typehints = "none"
numpydoc_show_class_members = False
templates_path = ["_templates"]

html_theme = "furo"
html_title = f"skspatial {release}"
html_show_copyright = False


def skip_foreign_members(app, what, name, member, skip, options):
    """Leave out the methods that every scikit-learn estimator has."""
    if name.startswith("set_") or name in ("get_params", "get_metadata_routing"):
        return True
    return None


def setup(app):
    app.connect("autodoc-skip-member", skip_foreign_members)
