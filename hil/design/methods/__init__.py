"""Every design method, by name."""

from hil.design.methods import classical, harmonic, optimal

METHODS = {
    method.name: method
    for method in (
        optimal.METHOD,
        harmonic.METHOD,
        classical.SIMC,
        classical.AMIGO,
        classical.ZIEGLER_NICHOLS,
    )
}
