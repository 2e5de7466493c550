"""The pytest plugin. Every test run loads it, so it imports the emulator only when a test asks for one."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pytest

from hil.errors import InputError

__all__ = ["EmulatedPlant", "PlantFactory", "Sample"]

if TYPE_CHECKING:
    from hil.workflows.emulated_plant import EmulatedPlant, Sample
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'hil.testing' has no attribute {name!r}")
        _require_own_packages()
        return getattr(import_module("hil.workflows.emulated_plant"), name)


class PlantFactory(Protocol):
    """The type of the fixture `emulated_plant`."""

    def __call__(
        self,
        loop: str | PathLike[str] = "tank",
        *,
        protocol: str | None = None,
        real_time: bool = False,
        **emulator: Any,
    ) -> EmulatedPlant:
        """`loop` is a rig's name or a loop file. Further keywords replace keys of its [emulator] table."""


def _require_own_packages() -> None:
    """A project under test may well have a folder named drivers."""
    for name in ("drivers", "firmware_sim"):
        spec, ours = find_spec(name), Path(__file__).resolve().parents[1] / name
        if spec and spec.origin and Path(spec.origin).resolve().parent != ours:
            raise InputError(
                f"{spec.origin} hides hil's own package {name}, which the fixture needs; keep it off this "
                "test's import path, or run `hil emulate` in a process of its own"
            )


@pytest.fixture
def emulated_plant(request: pytest.FixtureRequest) -> Iterator[PlantFactory]:
    """Call it with a rig's name or a loop file to serve that plant until the test ends."""
    plants: list[EmulatedPlant] = []

    def start(loop: str | PathLike[str] = "tank", **options: Any) -> EmulatedPlant:
        _require_own_packages()
        from hil.workflows.emulated_plant import start_plant

        plants.append(start_plant(loop, request.path.parent, options))
        return plants[-1]

    yield start
    for plant in plants:
        plant.close()
