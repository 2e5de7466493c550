"""The rule of Chien, Hrones and Reswick for a set-point step without overshoot."""

from hil.design.compensators.rules import chien_hrones_reswick
from hil.design.methods.classical import as_method

METHOD = as_method("chr", chien_hrones_reswick)
