"""What a utility holds: a meshed grid with its table of lines, and exported event data."""
