"""Which axes of an argument belong to the NumPyro plates around it."""

import warnings
from typing import Any

import jax
import numpy as np

from dagw_jax._extras import require

_handlers = require("numpyro.handlers", "numpyro")
_primitives = require("numpyro.primitives", "numpyro")
_READINGS = ("a number for each member of the plate", "a diagonal", "a matrix")


def _stack() -> list[Any] | None:
    """The active handlers. NumPyro has no public way to ask; None if the private one is gone."""
    return getattr(_primitives, "_PYRO_STACK", None)


def _active(kind: type) -> list[Any]:
    return [handler for handler in _stack() or [] if isinstance(handler, kind)]


def _fits_plates(shape: tuple[int, ...]) -> bool:
    if _stack() is None:
        return True
    lengths = {plate.dim: plate.subsample_size for plate in _active(_primitives.plate)}
    return all(length in (1, lengths.get(axis)) for axis, length in enumerate(shape, -len(shape)))


def _sites_in_plates() -> list[dict[str, Any]] | None:
    """What the model has drawn inside the active plates so far; None if no trace records it."""
    if not (traces := _active(_handlers.trace)):
        return None
    names = {plate.name for plate in _active(_primitives.plate)}
    return [
        site
        for site in traces[-1].trace.values()
        if site["type"] in ("sample", "param")
        and any(frame.name in names for frame in site["cond_indep_stack"])
    ]


def _drawn_axes(value: Any) -> int | None:
    """The number of event axes of `value`, if it is itself a latent whose axes are settled."""
    in_plates = {site["name"] for site in _sites_in_plates() or []}
    for trace in _active(_handlers.trace):
        for name, site in trace.trace.items():
            drawn = site["type"] == "sample" and site["value"] is value
            if drawn and (name in in_plates or not site["fn"].batch_shape):
                return site["fn"].event_dim
    return None


def _readings(shape: tuple[int, ...], size: int, most: int) -> list[int]:
    """Each number of trailing axes that fits the graph, and leaves axes that fit the plates."""
    return [
        axes
        for axes in range(min(most, len(shape)) + 1)
        if shape[len(shape) - axes :] == (size,) * axes and _fits_plates(shape[: len(shape) - axes])
    ]


def shape_axes(alpha: Any, size: int) -> int:
    """1 if the last axis of `alpha` runs over the nodes, and 0 if it belongs to the batch."""
    if (drawn := _drawn_axes(alpha)) is not None:
        return drawn
    return max(_readings(np.shape(alpha), size, 1), default=1)


def scale_axes(scale: Any, size: int) -> int:
    """How many trailing axes of `scale` describe one law: 0, 1 for a diagonal or 2 for a matrix.

    Only a plate that is as long as the graph has nodes leaves a choice.
    """
    if (drawn := _drawn_axes(scale)) is not None:
        return drawn
    readings = _readings(np.shape(scale), size, 2) or [min(np.ndim(scale), 2)]
    constant = not isinstance(scale, jax.Array) or _sites_in_plates() == []
    if len(readings) == 1 or constant or size == 1:
        return readings[-1]
    batched, shared = readings[0], readings[-1]
    if _stack() is None:
        warnings.warn(
            f"This release of NumPyro does not show its plates, so the scale was read as "
            f"{_READINGS[shared]}. Say so with scale_axes={shared}, or pass a lower number if its "
            "first axes belong to plates.",
            stacklevel=4,
        )
        return shared
    warnings.warn(
        f"The plate and the graph both have size {size}, and the scale may depend on a latent, so "
        f"it was read as {_READINGS[batched]}, with the plate's axis first. Say so with "
        f"scale_axes={batched}, or pass scale_axes={shared} for {_READINGS[shared]} in common.",
        stacklevel=4,
    )
    return batched
