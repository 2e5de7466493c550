"""The equalization method, which keeps the output's answer to a set-point step close to a step."""

from hil.design.compensators.rules import equalization
from hil.design.methods.classical import as_method

METHOD = as_method("equalization", equalization)
