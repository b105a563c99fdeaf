"""Settings for building the manual as a site: make docs."""

project = "tagbayes"
copyright = "the tagbayes developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": True}
# These are for the package's own floors, not for users.
autodoc_default_options["exclude-members"] = (
    "argument_names, assignments, create, default_method, describe, estimated, file_arguments, "
    "generative, holds_priors, kind, problem, read_table, reading_keys, replicates, restore, "
    "selecting_keys, solve, usual_scenarios"
)
napoleon_use_ivar = True
html_theme_options = {"page_width": "1120px", "description": "Fish mortality from tags"}
html_show_sourcelink = False
suppress_warnings = ["ref.python"]  # several classes have an attribute of the same name
