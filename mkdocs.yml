site_name: pmto
site_description: The best solution for every task in a range, from a costly simulator
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides:
      - formulas.md
      - simulator.md
      - dynamic.md
      - fidelities.md
      - parallel.md
      - tables.md
      - changing.md
      - querying.md
      - deploying.md
      - trust.md
      - constraints.md
      - limits.md
      - calibration.md
      - robust.md
      - choosing.md
      - evolutionary.md
      - comparing.md
  - Reference:
      - python.md
      - command-line.md
      - problems.md
      - formats.md
      - method.md
      - benchmarks.md
      - benchmarks-limits.md
      - benchmarks-use.md
      - solver-benchmarks.md
      - development.md
