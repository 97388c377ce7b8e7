"""The public `locate` refuses input that it cannot mean anything by."""

from dataclasses import replace

import pytest

from streamlocator import InputError, locate
from testing.pipeline import LINE, measured


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda trace: replace(trace, time_s=trace.time_s * 1e3), "must be in seconds"),
        (lambda trace: replace(trace, time_s=trace.time_s[::-1]), "time_s must rise"),
        (lambda trace: replace(trace, voltage=trace.voltage.T), r"voltage must be \[instant, phase\]"),
        (lambda trace: replace(trace, current=trace.current[1:]), "current must be"),
        (lambda trace: replace(trace, rate_hz=0.0), "rate_hz"),
    ],
)
def test_a_malformed_trace_is_named(spoil, words):
    window = measured()
    with pytest.raises(InputError, match=f'trace "Birch".*{words}'):
        locate(LINE, replace(window, traces={**window.traces, "Birch": spoil(window.traces["Birch"])}))


def test_traces_that_match_no_terminal_are_not_taken_for_no_fault():
    window = measured()
    with pytest.raises(InputError, match=r"Alder.*alder"):
        locate(LINE, replace(window, traces={name.lower(): trace for name, trace in window.traces.items()}))


def test_an_unknown_method_gets_a_suggestion():
    with pytest.raises(InputError, match=r'no method "takgi".*takagi'):
        locate(LINE, measured(), "takgi")
