"""Every design method, by name. This file imports none of them, so the names can be had without scipy."""

# Where each `Method` is, in this folder. Of two that do equally well, `auto` takes the earlier.
METHODS = {
    "optimal": "optimal:METHOD",
    "harmonic": "harmonic:METHOD",
    "triple-pole": "triple_pole:METHOD",
    "portrait": "portrait:METHOD",
    "lambert-w": "lambert_w:METHOD",
    "two-dof": "two_dof:METHOD",
    "compensator": "compensator:METHOD",
    "chr": "classical:CHR",
    "equalization": "classical:EQUALIZATION",
    "lambda": "lambda_tuning:METHOD",
    "averaging": "averaging:METHOD",
    "simc": "classical:SIMC",
    "amigo": "classical:AMIGO",
    "ziegler-nichols": "classical:ZIEGLER_NICHOLS",
}
