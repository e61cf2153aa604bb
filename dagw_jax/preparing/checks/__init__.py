"""Signs that a table breaks the Gaussian model, and what to do about each."""
