site_name: hetjax
theme: readthedocs
validation:
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/reference/fields.py]
            filters: ["!^_", "!^(requirements|request)$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: index.md
  - Building a model from blocks: blocks.md
  - Writing a model: engine.md
  - Coming from sequence-jacobian: sequence-jacobian.md
  - Grids and their errors: grids.md
  - Risky returns and the top: top-wealth.md
  - Models:
      - The gallery: models/gallery.md
      - housing: models/housing.md
      - risky-assets: models/risky-assets.md
      - aiyagari: models/aiyagari.md
      - portfolio: models/portfolio.md
      - random-growth: models/random-growth.md
      - kolmogorov: models/kolmogorov.md
  - Tasks:
      - Transitions: transitions.md
      - Business cycles: cycles.md
      - Aggregate risk: aggregate-risk.md
      - Estimation: estimation.md
      - Your own optax loop: own-loop.md
      - Reforms and the best policy: policy.md
      - From the SCF to an estimate: scf-example.md
      - Data files: data-files.md
      - Batches: batches.md
      - Figures: figures.md
      - When a solve fails: failures.md
      - Compiling and the cache: compiling.md
  - Reference:
      - Python and commands: api.md
      - Functions: reference/functions.md
      - Results and errors: reference/results.md
      - The engine: reference/engine.md
      - hj.blocks: reference/blocks.md
      - hj.aiyagari: reference/aiyagari.md
      - hj.portfolio: reference/portfolio.md
      - hj.random_growth: reference/random-growth.md
      - hj.kolmogorov: reference/kolmogorov.md
      - hj.plots: reference/plots.md
      - hj.numerics: reference/numerics.md
      - Derivatives: derivatives.md
      - Replication: replication.md
      - Performance: performance.md
      - Architecture: architecture.md
