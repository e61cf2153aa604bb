"""What the user says of the rows: their covariates, subjects, times and interventions."""
