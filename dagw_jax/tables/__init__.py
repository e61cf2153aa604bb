"""Named columns of numbers, from arrays, data frames and files."""
