project:
  type: website
  output-dir: _docs
  resources: [source/**, fonts/*]

website:
  title: levy_nbdev
  page-navigation: true
  navbar:
    search: true
    left:
      - {text: Quickstart, href: 00_quickstart.ipynb}
      - {text: Tasks, href: manual/tasks.md}
      - {text: Manual, href: manual/overview.md}
      - {text: Reference, href: manual/api.md}
  sidebar:
    style: floating
    collapse-level: 1

execute:
  enabled: false

format:
  html:
    css: styles.css
    toc: true
    # Read Markdown as GitHub and Jupyter do.
    from: markdown+gfm_auto_identifiers+lists_without_preceding_blankline-citations
    tbl-colwidths: false
    # Typeset while building, so that a page needs no script and no other server.
    html-math-method: mathml
    filters: [math.lua]
    grid:
      sidebar-width: 260px
      body-width: 1000px
      margin-width: 180px

# Written by build_site.py.
metadata-files: [sidebar.yml]
