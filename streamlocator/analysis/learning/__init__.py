"""Learning from the healthy line: from days of load, and from outside faults that pass through it."""
