"""Batches, devices, checkpoints and progress. Nothing here knows any statistics."""
