"""Covariates, subjects, series and interventions: `python -m benchmarks.studies [PART ...]`."""
