site_name: emgsyn
use_directory_urls: false  # so that site/index.html opens without a server

theme:
  name: material
  font: false  # the default fonts come from another host
  features: [navigation.tabs, navigation.sections, navigation.indexes, navigation.footer, content.code.copy]

nav:
  - Home: index.md
  - Install: install.md
  - Tutorial: tutorial.md
  - Examples:
      - examples/index.md
      - Gestures: examples/gestures.md
      - Steering a cursor: examples/cursor.md
      - Force: examples/force.md
      - Gait synergies: examples/gait_synergies.md
      - Motor units: examples/motor_units.md
      - Your own network: examples/own_network.md
      - A microcontroller: examples/microcontroller.md
  - Guide:
      - Data: guide/data.md
      - Training: guide/training.md
      - Evaluating: guide/evaluating.md
      - Comparing models: guide/comparing.md
      - Adapting: guide/adapting.md
      - Control: guide/control.md
      - Proportional control: guide/proportional.md
      - Synergies: guide/synergies.md
      - Motor units: guide/units.md
      - Reaching and assessment: guide/reaching.md
      - Deploying: guide/deploying.md
  - Reference:
      - API:
          - Calls and classes: reference/api.md
          - Figures: reference/plot.md
          - Results: reference/results.md
          - Named in configs: reference/configs.md
          - Building blocks: reference/blocks.md
      - Commands: reference/commands.md
      - Settings: reference/settings.md
      - Models:
          - Heads and front ends: reference/models.md
          - Algorithms: reference/algorithms.md
          - Published recipes: methods.md
      - Formats:
          - Recordings: formats.md
          - Manifests and events: reference/tables.md
          - Data sets and simulators: reference/datasets.md
      - A run's files: reference/files.md
  - Validation:
      - validation/index.md
      - Gestures: validation/gestures.md
      - Control: validation/control.md
      - Adaptation: validation/adaptation.md
      - Motor units and kinematics: validation/units.md
      - Synergies and statistics: validation/synergies.md
      - Reaching and assessment: validation/reaching.md
      - Speed and size: validation/speed.md
      - Limits: validation/limits.md
  - Project:
      - Architecture: architecture.md
      - Contributing: project/contributing.md
      - Changelog: project/changelog.md
      - How to cite: project/citing.md

extra_css: [manual.css]
hooks: [scripts/manual_hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.snippets: {base_path: !relative $config_dir, check_paths: true}
  - pymdownx.superfences
  - pymdownx.tabbed: {alternate_style: true}
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/manual_hooks.py:DoctestExamples]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
