"""Model files, presets, data readers and saved results."""
