site_name: managed-lanes-env
use_directory_urls: false
theme: { name: readthedocs, highlightjs: false, navigation_depth: 2 }
extra_css: [site.css]
hooks: [docs/site.py]
exclude_docs: |
  /site.py
  images/draw.py
  environments/update.py
  .ipynb_checkpoints/
  __pycache__/
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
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
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-day.md
      - tutorials/train-an-agent.md
      - tutorials/fit-a-corridor.md
  - Guides:
      - environments/index.md
      - benchmark.md
      - suite.md
      - training.md
      - libraries.md
      - planning.md
      - tuning.md
      - your-corridor.md
      - any-road.md
      - pictures.md
      - extending.md
      - development.md
  - Reference:
      - glossary.md
      - environment.md
      - The ids:
          - EB: environments/eb.md
          - WB: environments/wb.md
          - Stylized: environments/stylized.md
          - EB-Incidents: environments/eb-incidents.md
          - Corridor-SR91: environments/corridor-sr91.md
          - Corridor-LBJ: environments/corridor-lbj.md
          - Corridor-Metro: environments/corridor-metro.md
          - Corridor-I210: environments/corridor-i210.md
          - Corridor-Random: environments/corridor-random.md
      - scenarios.md
      - corridor-format.md
      - baselines.md
      - schedules.md
      - calibration.md
      - api.md
      - changelog.md
  - Models and results:
      - model.md
      - corridor.md
      - reproduction.md
      - agents.md
      - corridor-results.md
      - studies.md
      - performance.md
