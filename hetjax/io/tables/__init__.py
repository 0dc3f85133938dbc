"""The one reader of tables. The entry point is `reader.read_table`."""
