# `make docs` builds this into site/. docs/hooks.py adds the pages that are generated.
site_name: jaxrel
site_description: Reliability of systems with spares, for millions of parameter points at once.
strict: true
# Links name their files, so that the site can be read from a disk, with no server.
use_directory_urls: false

hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, jaxrel, sweeps]
extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
  palette:
    primary: blue grey

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - autorefs
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks.py]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            heading_level: 3
            separate_signature: true
            line_length: 80
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Start here:
      - Tutorial: tutorial.md
      - Which model?: which-model.md
  - Models:
      - Lifetimes: lifetimes.md
      - Fitted models: fitted-models.md
      - Spare pools: spare-pool.md
      - Standby: standby.md
      - Switched spares: switched-spare.md
      - Repairable duplex: repairable-duplex.md
      - Repairable parallel: repairable-parallel.md
      - Markov chains: markov.md
      - Large chains: large-chains.md
      - Structures: structures.md
      - Plants: plants.md
      - Proof tests: proof-tests.md
      - Your own functions: functions.md
      - Your own models: extending.md
  - Fault trees:
      - Fault trees: fault-trees.md
      - Dynamic trees: dynamic-trees.md
      - Open-PSA files: tree-files.md
      - A tree from a file: tree-command.md
  - Decisions:
      - Allocation: allocation.md
      - Redundancy: redundancy.md
      - Stock with resupply: stock.md
      - Crews and spares for a plant: plant-decisions.md
      - When to replace: replacement.md
      - Parts lists: parts-lists.md
      - A plant from a list: plant-command.md
      - Optimisation: optimization.md
  - Studies:
      - Sweeps: sweeps.md
      - Long runs: long-runs.md
      - Plots and reports: plots.md
      - Example studies: examples.md
  - Checking results:
      - Accuracy: accuracy.md
      - Simulation: simulation.md
      - Performance: performance.md
  - The code:
      - Reference: reference.md
      - Internals: internals.md
