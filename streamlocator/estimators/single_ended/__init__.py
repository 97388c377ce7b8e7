"""Single-ended impedance methods."""
