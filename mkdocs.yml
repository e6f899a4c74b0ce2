site_name: managed-lanes-env
use_directory_urls: false
theme: { name: readthedocs, highlightjs: false }
hooks: [docs/site.py]
exclude_docs: |
  /site.py
  images/draw.py
  __pycache__/
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
nav:
  - index.md
  - Guides:
      - benchmark.md
      - tuning.md
      - training.md
      - libraries.md
      - your-corridor.md
      - pictures.md
      - extending.md
  - Reference:
      - environment.md
      - scenarios.md
      - corridor-format.md
      - scoring.md
      - baselines.md
      - schedules.md
      - training-reference.md
      - calibration.md
      - api.md
  - Models and results:
      - model.md
      - corridor.md
      - reproduction.md
      - agents.md
      - corridor-results.md
      - studies.md
      - performance.md
  - development.md
