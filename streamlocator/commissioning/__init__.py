"""Commissioning: what the pre-fault state says about a line's wiring and settings."""
