"""Forecast the afternoon of a day from its morning, with standard deviations."""

import numpy as np

import dagw_jax as dw

# Simulated days of 48 half hours: a daily shape, a level for each day, and noise with memory.
rng, times = np.random.default_rng(0), np.arange(48)
memory = np.linalg.cholesky(0.85 ** np.abs(times - times[:, None]))
days = (10 + 5 * np.sin(times / 15)) * rng.normal(1, 0.1, (260, 1)) + rng.standard_normal(
    (260, 48)
) @ memory.T
past, future = days[:60], days[60:]

fit = dw.fit(past)  # time gives the order
mornings = np.where(times < 24, future, np.nan)
forecast, deviation = fit.predict(mornings, return_std=True)

errors = (forecast - future)[:, 24:]
print(f"Root mean squared error of the forecast: {np.sqrt(np.mean(errors**2)):.2f}")
print(
    f"The same for the mean of past days: {np.sqrt(np.mean((fit.mean - future)[:, 24:] ** 2)):.2f}"
)
print(f"Share inside the 95% bands: {np.mean(np.abs(errors) < 1.96 * deviation[:, 24:]):.2f}")
