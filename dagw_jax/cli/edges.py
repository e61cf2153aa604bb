"""The flags that list edges."""

from argparse import Namespace

from dagw_jax.tables.design import with_past
from dagw_jax.tables.edges import EdgeReader, Entry
from dagw_jax.tables.names import Header

_EDGE_FLAGS = "forbidden", "required", "edge_priors"


def edge_settings(arguments: Namespace, header: Header, lags: int) -> dict[str, list[Entry]]:
    """For `fit`: the edges of all the files and typed lines behind each flag."""
    is_given = any(getattr(arguments, name) for name in _EDGE_FLAGS)
    variables, settings = with_past(header, lags if is_given else 0), {}
    for name in _EDGE_FLAGS:
        flag = "--" + name.replace("_", "-")
        reader = EdgeReader(variables, flag, with_probability=name == "edge_priors")
        values = getattr(arguments, name)
        settings[name] = [entry for value in values for entry in reader.entries(value)]
    return settings
