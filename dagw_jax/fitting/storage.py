"""The saved form of a fit: a NumPy zip archive of plain arrays and one JSON header, no pickle."""

import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from dagw_jax._files import atomic
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.statistics import Statistics
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.problem import Mixture, Outcome

FORMAT, VERSION = "dagw-jax fit", 1


def save_record(record: Record, path: str | os.PathLike[str]) -> None:
    """Write `record` to exactly `path`, atomically."""
    outcome, statistics, prior = record.outcome, record.statistics, record.outcome.prior
    header = {
        "format": FORMAT,
        "version": VERSION,
        "names": record.names,
        "named": record.named,
        "settings": record.settings,
        "warnings": record.warnings,
        "stop_reason": outcome.stop_reason,
        "count": int(statistics.count),
        "degrees": int(statistics.degrees),
        "prior": [float(value) for value in (prior.c, prior.b, prior.edge_probability)],
        "edge_beta": prior.edge_beta and [float(value) for value in prior.edge_beta],
        "method_arrays": list(outcome.arrays),
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "columns": record.columns,
        "rows": statistics.rows,
        "location": statistics.location,
        "spread": statistics.spread,
        "scale": prior.scale,
        "selected": outcome.selected,
        "best": outcome.best,
    }
    arrays |= {f"mixture_{name}": value for name, value in outcome.mixture._asdict().items()}
    arrays |= {f"method_{name}": value for name, value in outcome.arrays.items()}
    with atomic(path) as stream:
        np.savez_compressed(stream, allow_pickle=False, **arrays)


def _record(header: dict[str, Any], arrays: Any) -> Record:
    statistics = Statistics(
        arrays["rows"], arrays["location"], arrays["spread"], header["count"], header["degrees"]
    )
    outcome = Outcome(
        arrays["selected"],
        arrays["best"],
        Mixture(*(arrays[f"mixture_{name}"] for name in Mixture._fields)),
        Prior(arrays["scale"], *header["prior"], edge_beta=header["edge_beta"]),
        header["stop_reason"],
        {name: arrays[f"method_{name}"] for name in header["method_arrays"]},
    )
    names, columns, notes = tuple(header["names"]), arrays["columns"], tuple(header["warnings"])
    by_node = columns, statistics.rows.T, statistics.location, statistics.spread, outcome.selected
    if any(len(array) != len(names) for array in by_node):
        raise ValueError("its arrays differ in size")
    return Record(names, header["named"], columns, statistics, outcome, header["settings"], notes)


def load_record(path: str | os.PathLike[str]) -> Record:
    """Read what `save_record` wrote. The archive's checksums expose any damage."""
    with open(path, "rb") as stream:
        try:
            if not zipfile.is_zipfile(stream):
                raise ValueError("it is no complete zip archive")
            stream.seek(0)
            arrays = np.load(stream, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != FORMAT or arrays.zip.testzip():
                raise ValueError("its contents are not as expected")
            if header["version"] <= VERSION:
                return _record(header, arrays)
        except (
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            OSError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"{path} is damaged or is not a saved dagw_jax fit ({error}). Restore it from a "
                "copy, or fit again."
            ) from None
    raise ValueError(
        f"{path} has format version {header['version']}, from a newer dagw_jax; this one reads up "
        f"to version {VERSION}. Upgrade dagw_jax."
    )
