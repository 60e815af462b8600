"""Sphinx's settings for the manual: ``make docs``.

The source folder is the whole checkout, so that a page's links work both here and on a git host.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

project = html_title = "resight"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "scripts.manual"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "data/README.md"]
exclude_patterns = [".*", "build", "site"]

# A page that is left out of this fails the build.
manual_contents = {
    "Start": ["docs/tutorial", "docs/choosing", "docs/mark", "docs/r"],
    "Guides": [
        "docs/data",
        "docs/results",
        "docs/troubleshooting",
        "docs/terms",
        "docs/sites",
        "docs/robust",
        "docs/ages",
        "docs/calving",
        "docs/projections",
        "docs/life-cycle",
        "docs/life-tables",
        "docs/studies",
    ],
    "Worked analyses": ["notebooks/*"],
    "Methods": ["docs/model", "docs/equations", "docs/validation", "docs/speed"],
    "Reference": ["docs/api", "docs/plots", "data/README", "docs/architecture"],
}

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_update_mathjax = False
highlight_language = "text"

add_module_names = False
autodoc_typehints = "none"
default_role = "py:obj"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_search_summary = False  # a browser may not fetch pages from a folder
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
