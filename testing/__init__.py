"""Fixtures that the tests, benchmarks and fuzzers share. It imports none of them."""
