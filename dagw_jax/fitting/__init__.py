"""From a table to a fitted model in the table's units."""
