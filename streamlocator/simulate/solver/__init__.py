"""The circuit of a line or a feeder, and the solver that steps it through time."""
