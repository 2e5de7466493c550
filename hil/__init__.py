"""Hardware-in-the-loop PID tuning. The names in `__all__` are the Python API; the modules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING

from hil.errors import HilError, InfeasibleError, InputError

if TYPE_CHECKING:
    from hil.api import Design, Margins, Pid, Response, Simulation, design_pid, simulate, to_control

__all__ = [
    "Design",
    "HilError",
    "InfeasibleError",
    "InputError",
    "Margins",
    "Pid",
    "Response",
    "Simulation",
    "design_pid",
    "simulate",
    "to_control",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Loaded on first use, so that `hil --help` does not wait for scipy."""
        if name not in __all__:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return getattr(import_module("hil.api"), name)
