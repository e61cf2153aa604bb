"""The saved form of a fit: a NumPy zip archive of plain arrays and one JSON header, no pickle."""

import dataclasses
import io
import json
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from dagw_jax.fitting.consistency import check_record
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.settings import Settings
from dagw_jax.fitting.stored_design import (
    design_arrays,
    design_entry,
    design_from,
    design_of_version_7,
    omitted_from,
)
from dagw_jax.fitting.stored_repairs import (
    findings_entry,
    findings_from,
    repairs_arrays,
    repairs_entry,
    repairs_from,
)
from dagw_jax.preparing.repairs.record import Repairs
from dagw_jax.preparing.statistics import Statistics
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.edge_priors import EdgePriors
from dagw_jax.search.outcome import Mixture, Outcome, Retained, Sampled
from dagw_jax.tables.names import Header

FORMAT, VERSION = "dagw-jax fit", 8
_EDGE_PRIOR_FIELDS = "parent", "child", "probability"

Arrays = dict[str, np.ndarray]


def _method_arrays(outcome: Outcome) -> dict[str, np.ndarray]:
    """The results that only some methods have, under their saved names."""
    arrays = {}
    for part in (outcome.sampled, outcome.retained):
        if part is not None:
            arrays.update(part._asdict())
    for name, array in (("reversible", outcome.reversible), ("graphs", outcome.graphs)):
        if array is not None:
            arrays[name] = array
    return arrays


def _with_method_arrays(outcome: Outcome, arrays: Mapping[str, np.ndarray]) -> Outcome:
    """The inverse of `_method_arrays`."""
    sampled = retained = None
    if "draws" in arrays:
        # Before version 8 moves were not recorded, and all chains counted as independent.
        arrays = {"moved": np.zeros_like(arrays["steps"]), **arrays}
        sampled = Sampled(*(arrays[name] for name in Sampled._fields))
    if "top_graphs" in arrays:
        retained = Retained(*(arrays[name] for name in Retained._fields))
    return dataclasses.replace(
        outcome,
        sampled=sampled,
        retained=retained,
        reversible=arrays.get("reversible"),
        graphs=arrays.get("graphs"),
    )


def write_record(record: Record, stream: IO[bytes]) -> None:
    """Write `record` in the present version of the format."""
    outcome, statistics, prior = record.outcome, record.statistics, record.outcome.prior
    header = {
        "format": FORMAT,
        "version": VERSION,
        "names": record.header.names,
        "named": record.header.named,
        "numbered": record.header.numbered,
        "levels": dict(record.header.levels),
        "settings": record.settings.as_dict(),
        "warnings": record.warnings,
        "stop_reason": outcome.stop_reason,
        "count": int(statistics.count),
        "degrees": int(statistics.degrees),
        "prior": [float(value) for value in (prior.c, prior.b)],
        "edge_beta": prior.edge_beta and [float(value) for value in prior.edge_beta],
        "method_arrays": list(_method_arrays(outcome)),
        "checks": findings_entry(record.checks),
        "was_checked": record.was_checked,
        "repairs": repairs_entry(record.repairs),
        "design": design_entry(record.circumstances),
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "columns": record.columns,
        "rows": statistics.rows,
        "location": statistics.location,
        "spread": statistics.spread,
        "scale": prior.scale,
        "edge_probability": prior.edge_probability,
        "selected": outcome.selected,
        "best": outcome.best,
    }
    arrays |= {f"mixture_{name}": value for name, value in outcome.mixture._asdict().items()}
    arrays |= {f"method_{name}": value for name, value in _method_arrays(outcome).items()}
    arrays |= _listed_arrays(record.edge_priors)
    arrays |= repairs_arrays(record.repairs)
    arrays |= design_arrays(record.circumstances, statistics.omitted)
    if record.overlap is not None:
        arrays["overlap"] = record.overlap
    np.savez_compressed(stream, **arrays)


def _listed_arrays(edge_priors: EdgePriors) -> Arrays:
    return {f"listed_{name}": getattr(edge_priors, name) for name in _EDGE_PRIOR_FIELDS}


def _migrated(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """The content of any earlier version, as the present one has it."""
    if header["version"] < 2:  # it knew columns by their names alone
        header = header | {"numbered": [], "levels": {}}
    if header["version"] < 3:  # all edges shared one probability
        c, b, edge_probability = header["prior"]
        header = header | {"prior": [c, b]}
        arrays = arrays | {"edge_probability": np.array(edge_probability)}
        arrays |= _listed_arrays(EdgePriors.none(len(header["names"])))
    if header["version"] < 4:  # tables were neither checked nor repaired
        repairs = Repairs.none(len(header["names"]))
        header = header | {"checks": [], "repairs": repairs_entry(repairs)}
        arrays = arrays | repairs_arrays(repairs)
    if header["version"] < 5:  # rows had no design
        header = header | {"design": None}
    # Version 6 only adds an array that a fit may lack.
    if header["version"] < 7:  # findings and repairs were only words
        checks = [finding | {"remedy": "", "picture": None} for finding in header["checks"]]
        header = header | {"checks": checks, "repairs": header["repairs"] | {"pictures": []}}
        header = header | {"was_checked": bool(checks)}  # no finding could mean no check
    if header["version"] < 8 and header["design"] is not None:
        design, arrays = design_of_version_7(header["design"], arrays)
        header = header | {"design": design}
    return header, arrays


def _record(header: dict[str, Any], arrays: Arrays) -> Record:
    statistics = Statistics(
        arrays["rows"],
        arrays["location"],
        arrays["spread"],
        header["count"],
        header["degrees"],
        omitted_from(arrays),
    )
    c, b = header["prior"]
    outcome = Outcome(
        arrays["selected"],
        arrays["best"],
        Mixture(*(arrays[f"mixture_{name}"] for name in Mixture._fields)),
        Prior(
            arrays["scale"],
            c,
            b,
            arrays["edge_probability"],
            edge_beta=header["edge_beta"],
        ),
        header["stop_reason"],
    )
    of_method = {name: arrays[f"method_{name}"] for name in header["method_arrays"]}
    variables = Header(
        tuple(header["names"]), header["named"], tuple(header["numbered"]), dict(header["levels"])
    )
    return Record(
        header=variables,
        columns=arrays["columns"],
        statistics=statistics,
        outcome=_with_method_arrays(outcome, of_method),
        edge_priors=EdgePriors(
            len(variables.names), *(arrays[f"listed_{name}"] for name in _EDGE_PRIOR_FIELDS)
        ),
        settings=Settings.from_dict(header["settings"]),
        warnings=tuple(header["warnings"]),
        checks=findings_from(header["checks"]),
        repairs=repairs_from(header["repairs"], arrays),
        circumstances=design_from(header["design"], arrays),
        was_checked=bool(header["was_checked"]),
        overlap=arrays.get("overlap"),
    )


def read_record(stream: IO[bytes], origin: str) -> Record:
    """Read any version that `write_record` has written. `origin` says what it is, for errors."""
    try:
        if stream.read(2) != b"PK":
            raise ValueError("it is no zip archive")
        stream.seek(0)
        arrays = np.load(stream, allow_pickle=False)
        if arrays.zip.testzip():
            raise ValueError("a checksum does not match")
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise ValueError("it has another format")
        if header["version"] <= VERSION:
            record = _record(*_migrated(header, dict(arrays)))
            check_record(record)
            return record
    except MemoryError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json have a dozen kinds between them
        raise ValueError(
            f"{origin} is damaged or is not a saved dagw_jax fit ({error}). Restore it from a "
            "copy, or fit again."
        ) from None
    raise ValueError(
        f"{origin} has format version {header['version']}, from a newer dagw_jax; this one reads "
        f"up to version {VERSION}. Upgrade dagw_jax."
    )


def pickled_state(record: Record) -> dict[str, bytes]:
    """A pickle holds the saved format, so that it opens in later releases as a file does."""
    stream = io.BytesIO()
    write_record(record, stream)
    return {"_saved": stream.getvalue()}


def unpickled_record(state: dict[str, Any]) -> Record:
    """The record in the state of a pickled `Fit` of any release."""
    if "_saved" in state:
        return read_record(io.BytesIO(state["_saved"]), "The pickled Fit")
    fields = vars(state["_record"])  # the first release pickled the record itself
    outcome = fields["outcome"]
    return Record(
        header=Header(fields["names"], fields["named"]),
        columns=fields["columns"],
        statistics=fields["statistics"],
        outcome=_with_method_arrays(outcome, vars(outcome)["arrays"]),
        edge_priors=EdgePriors.none(len(fields["names"])),
        settings=Settings.from_dict(fields["settings"]),
        warnings=fields["warnings"],
        checks=(),
        repairs=Repairs.none(len(fields["names"])),
    )
