"""Two-ended methods, which also serve three-terminal lines."""
