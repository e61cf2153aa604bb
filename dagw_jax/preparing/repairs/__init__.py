"""From a table that breaks the Gaussian model to one that fits it."""
