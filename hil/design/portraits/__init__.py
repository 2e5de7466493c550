"""PI control of an integrator with dead time, after Huba, Marko, Bahnik and Oravec (2009).

For the plant Ks exp(-Td s) / s, a loop is the point omega_c = kc Ks Td, omega_f = Td / ti.
"""
