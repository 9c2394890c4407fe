"""Sphinx's settings. `make docs` gathers the pages, laid out as they are in the repository."""

import os
import shutil

project, author, copyright = "am24-dask", "The am24-dask maintainers", "the am24-dask maintainers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_heading_anchors = 4
suppress_warnings = ["mystnb.unknown_mime_type"]  # Bokeh's outputs come in several forms at once
nb_execution_mode = "force"
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # progress bars
nb_merge_streams = True
# These need data that is not in the repository. Without it, they are shown as they are written.
_WITH_DATA = "ancestry", "faces", "leukaemia", "marker_genes", "topics"
if not os.environ.get("AM24_DATA"):
    nb_execution_excludepatterns = [f"{name}.ipynb" for name in _WITH_DATA]
elif not (shutil.which("plink1.9") or shutil.which("plink")):
    print("ancestry.ipynb is shown without its output, since PLINK 1.9 is not installed")
    nb_execution_excludepatterns = ["ancestry.ipynb"]

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument may be
python_maximum_signature_line_length = 90
autodoc_default_options = {  # scikit-learn adds these, with links into its own manual
    "exclude-members": "set_fit_request, set_score_request, set_transform_request, "
    "set_inverse_transform_request"
}
napoleon_use_param = napoleon_use_rtype = False
default_role = "py:obj"

html_theme = "furo"
html_title, html_copy_source = project, False
html_static_path, html_css_files = ["site.css"], ["site.css"]
