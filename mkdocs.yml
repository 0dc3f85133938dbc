site_name: hetjax
theme: readthedocs
validation:
  anchors: warn
nav:
  - Start: index.md
  - Models:
      - aiyagari: models/aiyagari.md
      - portfolio: models/portfolio.md
      - random-growth: models/random-growth.md
      - kolmogorov: models/kolmogorov.md
  - Tasks:
      - Transitions: transitions.md
      - Estimation: estimation.md
      - From the SCF to an estimate: scf-example.md
      - Data files: data-files.md
      - Batches: batches.md
      - Figures: figures.md
      - When a solve fails: failures.md
      - Compiling and the cache: compiling.md
  - Reference:
      - Python and commands: api.md
      - Derivatives: derivatives.md
      - Replication: replication.md
      - Performance: performance.md
      - Architecture: architecture.md
