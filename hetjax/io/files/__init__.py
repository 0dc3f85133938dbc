"""What hetjax stores: model files, saved results and checkpoints."""
