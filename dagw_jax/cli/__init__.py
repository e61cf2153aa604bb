"""The `dagw` command."""
