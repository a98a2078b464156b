title: Dropout in GLMs with varying dispersion
author: the defglm contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.ipynb_checkpoints", _build, book/text, build]

execute:
  # tools/chapters.py executes the chapters; the build shows what they store.
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, linkify]

bibtex_bibfiles: [book/references.bib]

sphinx:
  local_extensions:
    tools.sphinx_book: .
  config:
    # Copying an example takes its code, without the prompts or the output.
    copybutton_prompt_text: ">>> |\\.\\.\\. "
    copybutton_prompt_is_regexp: true
    # Jupyter Book's list without Thebe, whose script fails on every page.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.autosummary
      - numpydoc
      - sphinx-mathjax-offline
      - sphinx_multitoc_numbering
      - sphinx_proof
      - sphinx_exercise
      - tools.sphinx_book
    add_module_names: false
    autodoc_member_order: bysource
    autodoc_typehints: none
    numpydoc_show_class_members: false
    default_role: code  # docstrings put names in single backticks
    bibtex_default_style: plain
    bibtex_reference_style: author_year
    nb_render_markdown_format: myst  # tables and maths in Markdown outputs
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    myst_heading_anchors: 3
    myst_linkify_fuzzy_links: false  # or a name such as style.py becomes a link
    html_static_path: [book/_static]
    html_css_files: [book.css, claims.css]
    html_js_files: [figures.js, navigation.js, snippets.js]
    html_theme_options:
      navbar_persistent: []  # else a second search box appears
      home_page_in_toc: true
