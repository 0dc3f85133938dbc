"""The one reader of tables, whose way in is `reader`."""
