site_name: usct-mpi
site_dir: build/site
# So that the built pages also open from a folder, with no server.
use_directory_urls: false
theme:
  name: readthedocs
  navigation_depth: 2
  # It would come from a network; Pygments colours the code instead.
  highlightjs: false
hooks: [scripts/site/home_page.py]

nav:
  - Home: index.md
  - Getting started:
      - install.md
      - your-scanner.md
      - glossary.md
  - Scans:
      - import.md
      - traces.md
      - phantoms.md
      - simulating.md
      - files.md
  - Reconstructing:
      - reconstructing.md
      - rays.md
      - waves.md
      - volumes.md
  - Results:
      - viewing.md
      - measuring.md
      - reflectivity.md
      - uncertainty.md
  - Other methods:
      - papers.md
      - travel-time-methods.md
      - dictionaries.md
      - own-methods.md
  - Clusters:
      - slurm.md
      - scaling.md
      - containers.md
      - performance.md
  - Reference:
      - api.md
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc:
      # The anchors that GitHub makes, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/site/examples.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            docstring_section_style: list
            # A docstring may describe several arguments in one line, as in "x, y, z".
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
