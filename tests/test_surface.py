"""What a release offered, every later one offers too."""

import json
from graphlib import CycleError, TopologicalSorter

import grimp
import pytest

from support import ROOT
from surface import surface

RELEASES = sorted((ROOT / "tests/released").glob("*.json"))
PACKAGES = ["sdchain", "sdchain_hdl", "sdchain_cosim", "sdchain_tools"]


def breaks(released, current):
    for name, old in released.items():
        if (new := current.get(name)) is None:
            yield f"{name} is gone"
            continue
        for key, (position, default) in old.items():
            if key not in new:
                yield f"{name} has lost {key}"
            elif position not in (None, new[key][0]):
                yield f"{name} has moved {key}"
            elif default not in ("required", new[key][1]):
                yield f"{name} has another default for {key}"
        for key in new.keys() - old.keys():
            if new[key][1] == "required":
                yield f"{name} now requires {key}"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_dropped(release):
    assert list(breaks(json.loads(release.read_text()), surface())) == []


@pytest.mark.parametrize(
    ("current", "complaint"),
    [
        ({}, "f is gone"),
        ({"f": {}}, "f has lost x"),
        ({"f": {"x": [1, "2"]}}, "f has moved x"),
        ({"f": {"x": [0, "3"]}}, "f has another default for x"),
        ({"f": {"x": [0, "2"], "y": [None, "required"]}}, "f now requires y"),
    ],
)
def test_each_kind_of_break_is_noticed(current, complaint):
    assert list(breaks({"f": {"x": [0, "2"]}}, current)) == [complaint]


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))
