"""The two-ended fit that also takes the fault to be a resistance, and so can do without an ideal CT or VT."""
