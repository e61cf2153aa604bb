"""Directed acyclic graphs, their properties and their comparison."""
