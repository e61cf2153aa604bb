"""Whatever a release offered is still there, and is called in the same way."""

import json
import pickle
import pkgutil
import re
from pathlib import Path

import pytest

from tests.release import surface
from tests.release.answers import assert_same, plain

RELEASES = sorted(path.parent.name for path in Path(__file__).parent.glob("*/surface.json"))
VALUES = sorted(
    path.relative_to(surface.HERE).as_posix() for path in surface.HERE.glob("*/values/*.pickle")
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def lost_arguments(before, now):
    """The arguments that have gone, moved or changed their default, and new required ones."""
    present = {name: (index, kind, default) for index, (name, kind, default) in enumerate(now)}
    faults = []
    for index, (name, kind, default) in enumerate(before):
        place, new_kind, new_default = present.pop(name, (None, None, None))
        if kind == "KEYWORD_ONLY":
            reachable = new_kind in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            reachable = (place, new_kind) == (index, kind)
        if not reachable or default not in (new_default, surface.REQUIRED):
            faults.append(name)
    return faults + [name for name, entry in present.items() if entry[2] == surface.REQUIRED]


def lost_flags(before, now):
    faults = [name for name, flag in now.items() if flag["required"] and name not in before]
    for name, flag in before.items():
        new = now.get(name, {})
        same = all(new.get(key) == flag[key] for key in ("kind", "values", "default"))
        stricter = new.get("required") and not flag["required"]
        narrower = new.get("choices") and not set(flag["choices"] or [None]) <= set(new["choices"])
        if not same or stricter or narrower:
            faults.append(name)
    return faults


def breaks(before, now):
    found = [name for name in before["names"] if name not in now["names"]]
    for part, compare in ("calls", lost_arguments), ("flags", lost_flags):
        for name, old in before[part].items():
            faults = compare(old, now[part][name]) if name in now[part] else ["gone"]
            found += [f"{name}: {fault}" for fault in faults]
    for part in "fields", "columns":
        for name, old in before[part].items():
            new = now[part].get(name)
            # Programs unpack a tuple, so it may not even grow.
            if new is None or (new if name in before["tuples"] else new[: len(old)]) != old:
                found.append(f"{name}: {part}")
    return found + [f"{name}: no tuple" for name in before["tuples"] if name not in now["tuples"]]


def recorded(release):
    return json.loads((Path(__file__).parent / release / "surface.json").read_text())


def test_every_released_name_argument_flag_field_and_column_remains():
    now = surface.describe()
    assert RELEASES
    for release in RELEASES:
        assert breaks(recorded(release), now) == []


def test_the_reference_lists_every_record_that_is_returned():
    reference = (Path(__file__).parents[2] / "docs" / "api.rst").read_text("utf-8")
    listed = set(re.findall(r"autoclass:: dagw_jax\.([\w.]+)", reference))
    classes = {pkgutil.resolve_name(f"dagw_jax.{name}") for name in listed}
    assert set(map(type, surface.examples().values())) <= classes


@pytest.mark.parametrize("name", VALUES)
def test_a_pickled_record_opens_as_one_of_today_with_its_fields(name):
    path = surface.HERE / name
    value = pickle.loads(path.read_bytes())
    assert type(value) in map(type, surface.values()) and repr(value)
    assert_same(plain(value), json.loads(path.with_name("fields.json").read_text())[path.stem])


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s["names"].remove("dw.Fit.cpdag"),
        lambda s: s["calls"]["dw.fit"].insert(1, ["adjust", "POSITIONAL_OR_KEYWORD", "None"]),
        lambda s: s["calls"]["dw.fit"].append(["design", "KEYWORD_ONLY", surface.REQUIRED]),
        lambda s: s["calls"]["dw.Fit.intervals"][0].__setitem__(2, "0.9"),
        lambda s: s["fields"]["dw.Edge"].append("error"),
        lambda s: s["flags"]["fit"].pop("--no-header"),
        lambda s: s["flags"]["fit"]["--method"]["choices"].pop(),
        lambda s: s["columns"]["fit/edges.csv"].insert(2, "lower"),
    ],
)
def test_the_comparison_notices_each_kind_of_break(change):
    changed = recorded("f16cdd5")
    change(changed)
    assert breaks(recorded("f16cdd5"), changed)
