"""Fault location methods. Each takes `FaultData`; the `*_formula` beside it is its paper's closed form."""
