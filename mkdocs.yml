site_name: emgsyn
use_directory_urls: false  # so that site/index.html opens without a server

theme:
  name: material
  font: false  # the default fonts come from another host
  features: [navigation.sections, navigation.footer, content.code.copy]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Recording: recording.md
      - Your data: data.md
      - Training and configuration: configuration.md
      - Networks and how they are trained: training.md
      - Fine-tuning: fine-tuning.md
      - What gets written: outputs.md
      - Notebooks and programs: python.md
      - Evaluating on new recordings: evaluation.md
      - Classification: classification.md
      - Daily life: daily-life.md
      - Muscle synergies: synergies.md
      - Measures and statistics: statistics.md
      - Motor units: motor-units.md
      - Motor units under drift: unit-drift.md
      - Reaching: reaching.md
      - Assessment: assessment.md
      - Controllers: controllers.md
      - Microcontrollers: microcontrollers.md
      - Adding a model or a reader: extending.md
  - Reference:
      - API:
          - Calls and classes: reference/api.md
          - Figures: reference/plot.md
          - Results: reference/results.md
          - Named in configs: reference/configs.md
          - Building blocks: reference/blocks.md
      - File formats: formats.md
      - Methods and recipes: methods.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Glossary: glossary.md

hooks: [scripts/manual_hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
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
            docstring_options: {warn_missing_types: false}
