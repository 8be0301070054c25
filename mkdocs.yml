site_name: rydlab
use_directory_urls: false # so that the built folder also opens without a server, though search needs one
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/public_names.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false # A lab's computers may have no internet, so the site loads nothing from it.
  features: [navigation.tabs, navigation.footer, content.code.copy]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., sequences, drivers, simulated_instruments]
          options:
            preload_modules: [rydlab_sequences, rydlab_drivers, rydlab_sim]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            # One entry under Args may describe several arguments. tests/test_docstrings.py checks that none is missing.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - recipes.md
      - Take data: [sequences.md, planner.md, running.md, console.md, calibration.md]
      - Keep track: [notebook.md, web.md, alerts.md]
      - Use the data: [fitting.md, figures.md, exchange.md]
      - Set up a lab: [connect.md, http.md, labscript.md, triggers.md, waveforms.md, own-instruments.md, emulators.md]
  - Reference:
      - Files: [experiment-file.md, station-file.md, run-file.md]
      - Hardware: [instruments.md, detectors.md]
      - Results: [analysis.md, observables.md, conventions.md]
      - Programming: [python.md, docstrings.md]
  - Explanation: [physics.md, atoms.md, phase-modulation.md, paper.md, evidence.md, architecture.md]
