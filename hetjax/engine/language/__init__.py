"""What users write a model with: axes, grids, moves, the step of a household, and equations."""
