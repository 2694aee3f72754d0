title: relaynb
author: The relaynb developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, results, ".*", "**.ipynb_checkpoints"]

bibtex_bibfiles: [book/references.bib]

# For `jupyter-book build` alone, whose cache would not notice a change in the package.
# `make book` executes the notebooks itself, and `make html` not at all.
execute:
  execute_notebooks: force
  timeout: 900
  stderr_output: error

parse:
  myst_enable_extensions: [dollarmath, amsmath, colon_fence]

launch_buttons:
  binderhub_url: ""

sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc, sphinx.ext.autosummary, sphinx.ext.napoleon]
  recursive_update: true
  config:
    html_static_path: [book/_static]
    html_css_files: [book.css]
    # For book/helpers.md. The docstrings give the types, and mark code with backticks.
    autodoc_default_options: {members: true, member-order: bysource}
    autodoc_preserve_defaults: true
    autodoc_typehints: none
    autosummary_generate: false
    default_role: literal
    napoleon_use_rtype: false
    toc_object_entries_show_parents: hide
    # A centred equation would keep a left margin as wide as its number.
    mathjax3_config: {chtml: {displayAlign: left, displayIndent: 1em}}
    myst_heading_anchors: 3
    nb_merge_streams: true
    nb_render_markdown_format: myst # tables in outputs
    html_theme_options:
      navbar_persistent: [] # otherwise there are two search bars
