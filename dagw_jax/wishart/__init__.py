"""The DAG-Wishart distribution."""
