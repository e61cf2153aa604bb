"""From a table and what is known of it to what a search is given."""
