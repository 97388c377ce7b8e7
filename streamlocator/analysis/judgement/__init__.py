"""Judging each terminal by its own data: its filter, the side of its VTs, and its clock."""
