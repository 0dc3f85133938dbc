"""The parts of the table reader. Everything else goes through `hetjax.io.tables`."""
