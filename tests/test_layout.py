"""Rules on the source that the import contracts cannot state."""

import ast
import re

import pytest

from drivers.profiles import profile_names
from drivers.schemes import SCHEMES
from tests.support.places import ROOT


def sources(*folders):
    return [path for folder in folders for path in sorted((ROOT / folder).rglob("*.py"))]


def test_hil_names_no_protocol_and_no_product():
    makers = {name.partition("-")[0] for name in profile_names()} - {"delta"}  # also a word of timedelta
    names = {*makers, *(f"{scheme}:" for scheme in SCHEMES), "modbus", "tclab"}
    about_trends = ROOT / "hil/cli/commands/identify.py"
    found = {
        (path.name, word)
        for path in sources("hil")
        for word in re.findall("|".join(names), path.read_text("utf-8").lower())
        if not (word == "codesys" and ("trends" in path.parts or path == about_trends))  # a file's format
    }
    assert not found


def test_every_event_loop_comes_from_one_place():
    """The default one of Windows cannot reach a broker."""
    own_loop = re.compile(r"asyncio\.(run|Runner|new_event_loop|SelectorEventLoop|ProactorEventLoop)\b")
    found = [
        path for path in sources("hil", "drivers", "firmware_sim") if own_loop.search(path.read_text("utf-8"))
    ]
    assert found == [ROOT / "drivers" / "event_loop.py"]


def bare_numbers(function):
    """Other than indices, and 0, 1, 2 and 100, which count, halve and make a percentage."""
    indices = {id(n) for s in ast.walk(function) if isinstance(s, ast.Subscript) for n in ast.walk(s.slice)}
    numbers = (n for n in ast.walk(function) if isinstance(n, ast.Constant) and type(n.value) in (int, float))
    return [(n.lineno, n.value) for n in numbers if n.value not in (0, 1, 2, 100) and id(n) not in indices]


@pytest.mark.parametrize("package", ["hil/experiment", "hil/guard"])
def test_every_threshold_that_moves_a_plant_has_a_name(package):
    found = {
        (path.name, *number)
        for path in sources(package)
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
        for number in bare_numbers(node)
    }
    assert not found
