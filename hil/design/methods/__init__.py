"""Every design method, by name."""

from hil.design.methods import (
    chr,
    classical,
    compensator,
    equalization,
    harmonic,
    lambert_w,
    optimal,
    portrait,
    triple_pole,
    two_dof,
)

METHODS = {
    method.name: method
    for method in (
        optimal.METHOD,
        harmonic.METHOD,
        triple_pole.METHOD,
        portrait.METHOD,
        lambert_w.METHOD,
        two_dof.METHOD,
        compensator.METHOD,
        chr.METHOD,
        equalization.METHOD,
        classical.SIMC,
        classical.AMIGO,
        classical.ZIEGLER_NICHOLS,
    )
}
