"""The manual as a site: sphinx-build -W docs site. pytest runs its examples."""

project = "bspline-rpa"
extensions = ["myst_parser"]
myst_heading_anchors = 3
nitpicky = True
html_theme = "furo"
html_title = project
html_show_copyright = False
