"""Fault detection: whether a disturbance is a fault on the line, and of which type."""
