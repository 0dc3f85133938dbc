"""The files that hetjax stores: model files, saved results and checkpoints."""
