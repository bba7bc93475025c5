site_name: bids_autoreject
site_description: Clean the M/EEG trials of a BIDS dataset
site_dir: build/site
use_directory_urls: false # so that the pages open from a folder, without a server
hooks: [docs/theme/hooks.py]
exclude_docs: theme/

nav:
  - Home: index.md
  - Getting started:
      - installing.md
      - tutorial.md
      - tutorial-rest.md
      - recipes.md
      - glossary.md
  - Guides:
      - openneuro.md
      - running.md
      - presets.md
      - reports.md
      - warnings.md
      - verdicts.md
      - statistics.md
      - workflows.md
      - api.md
      - upgrading.md
  - Reference:
      - options.md
      - inputs.md
      - design.md
      - outputs.md
      - reference.md
  - Background:
      - method.md
      - validation.md
      - performance.md
  - Development:
      - contributing.md
      - development.md

theme:
  name: material
  font: false # nothing is fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
extra:
  generator: false
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            members: [fit, transform, fit_transform, get_reject_log, save, plot, plot_epochs]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
