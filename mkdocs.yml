site_name: sysid-mpc
site_description: From a plant test to a verified model predictive controller
use_directory_urls: false  # so that the site opens from a disk, with no server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.tasklist
  - toc: { permalink: true }

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      include_source: true
      cache: false
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }  # the controllers' shared keywords
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            filters: ["!^_"]

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - workbench.md
  - The model:
      - test-design.md
      - step-test.md
      - logs.md
      - methods.md
      - A flawed test: flawed-test.ipynb
      - nonlinear.md
      - assembling.md
      - validation.md
  - The controller:
      - mpc.md
      - Other controllers: controllers.md
      - verification.md
      - plants.md
      - live.md
      - monitor.md
  - Daily work:
      - pipelines.md
      - reports.md
      - exchange.md
      - registry.md
      - python.md
  - Reference:
      - commands.md
      - api.md
      - limits.md
      - studies.md
      - benchmarks.md
      - architecture.md
