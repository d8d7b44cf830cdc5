# `make docs` gathers the pages in build/manual, laid out as in the repository so that their links work in both places.
site_name: pydemog
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

nav:
  - Start:
      - README.md
      - docs/tutorial.md
      - docs/which-model.md
  - Models:
      - docs/stage-frequency.md
      - docs/seedling-survival.md
      - docs/pooled-survival.md
      - docs/stage-census.md
      - docs/integral-projection.md
      - docs/usher-mixture.md
      - docs/clonal-plant.md
  - Matrices:
      - docs/matrices.md
      - docs/marked-individuals.md
      - docs/published-rates.md
      - docs/compadre.md
  - Every fit:
      - docs/input-files.md
      - docs/formulas.md
      - docs/priors.md
      - docs/diagnostics.md
      - docs/results.md
      - docs/engines.md
  - Notebooks:
      - notebooks/stage_frequency.md
      - notebooks/seedling_survival.md
      - notebooks/pooled_survival.md
      - notebooks/stage_census.md
      - notebooks/integral_projection.md
      - notebooks/usher_mixture.md
      - notebooks/clonal_plant.md
  - Reference:
      - docs/api.md
      - docs/reference.md
      - stan/README.md
      - docs/calibration-and-speed.md
      - docs/adding-a-model.md
      - tests/released/README.md
      - CHANGELOG.md
