"""Gaussian models that factorise along a DAG."""
