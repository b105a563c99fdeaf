"""Settings for building the manual as a site: make docs."""

import logging
import os
from pathlib import Path

from tagbayes.version import __version__

# Otherwise a package of the theme's turns on every library's messages.
logging.basicConfig(level=logging.WARNING)

project = "tagbayes"
release = __version__
copyright = "the tagbayes developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # copies MathJax into the site, which then needs no network
]
exclude_patterns = ["**/.ipynb_checkpoints"]
suppress_warnings = ["ref.python"]  # several classes have an attribute of the same name

# Equations are written as GitHub writes them, so that the pages can be read there too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("startup.py"))
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 1200
nb_merge_streams = True

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": True}
# These are for the package's own floors, not for users.
autodoc_default_options["exclude-members"] = (
    "accounts, argument_names, assignments, changes_to, create, default_method, describe, "
    "estimated, file_arguments, fingerprint, given_priors, growth_of, kind, needs_code, observe, "
    "observations, offers_given, offers_of, pose, prior_names, problem, read_table, reading_keys, "
    "record, require_one_fit, restore, selecting_keys, solve, stand_in, usual_scenarios"
)
napoleon_use_ivar = True

html_theme = "furo"
html_title = "tagbayes"
html_static_path = ["static"]
html_show_search_summary = False  # a browser will not fetch the excerpts from local files
html_css_files = ["manual.css"]
html_theme_options = {"top_of_page_buttons": []}
