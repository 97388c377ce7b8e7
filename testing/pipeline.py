"""Simulated faults, played through the live pipeline frame by frame."""

from dataclasses import replace
from functools import cache

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.simulate import Errors, Fault, as_phasors, as_streams, cases, simulate
from testing.lines import PLAIN, with_ends

LINE = with_ends(PLAIN, pmu_class="P")
NOISY = Errors(noise_percent=0.02)
FAULT = Fault("AG", 30, 5, arc_volts=1000, start_s=1.003)


@cache
def _tripped(line, fault, cycles, longer_s):
    scenario = cases.trip(line, fault, cycles)
    return simulate(line, replace(scenario, frequency_offset_hz=0.03, end_s=scenario.end_s + longer_s))


def measured(line=LINE, fault=FAULT, cycles=4.0, pmus=None, errors=NOISY, longer_s=0.0):
    """The phasors of a fault that is tripped."""
    return as_phasors(_tripped(line, fault, cycles, longer_s), pmus, errors, seed=1)


def arrivals(streams, delays_s=None):
    """(arrival time, stream, frame) for every frame, in order. A delay may be a function of the stamp."""
    frames = []
    for name, (_, block) in streams.items():
        delay = (delays_s or {}).get(name, 0.03)
        for k, time_s in enumerate(block.time_s):
            frames.append(
                (time_s + (delay(time_s) if callable(delay) else delay), name, block.rows(k, k + 1))
            )
    return sorted(frames, key=lambda frame: frame[0])


class Run:
    """A pipeline and its analyst, with every revision and the time at which it came."""

    def __init__(self, lines, streams, **settings):
        self.pipeline, self.tracker = Pipeline(lines, **settings), IncidentTracker()
        self.events, self.times, self.now = [], [], 0.0
        for name, (layout, _) in streams.items():
            self.pipeline.describe(name, layout)

    def _review(self, due):
        for case in due:
            for finding in self.tracker.process(case):
                self.events.append(finding.event)
                self.times.append(self.now)

    def play(self, frames):
        for self.now, name, block in frames:
            self.pipeline.push(name, block, self.now)
            self._review(self.pipeline.advance(self.now))
        return self

    def play_until(self, frames, end_s):
        """Play the frames that arrive before a time, and return the rest."""
        self.play([frame for frame in frames if frame[0] < end_s])
        return [frame for frame in frames if frame[0] >= end_s]

    def idle(self, seconds):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            self._review(self.pipeline.advance(self.now))
        return self

    def finish(self):
        self._review(self.pipeline.finish())
        return self

    @property
    def finals(self):
        """The final revisions, having checked that each event has one, which is its last."""
        finals = [event for event in self.events if event.final]
        for identity in {event.id for event in self.events}:
            own = [event for event in self.events if event.id == identity]
            assert [event.revision for event in own] == list(range(1, len(own) + 1))
            assert [event.final for event in own] == [False] * (len(own) - 1) + [True]
        return finals


def run(line, window, delays_s=None, **settings):
    streams = as_streams(line, window)
    return Run([line], streams, **settings).play(arrivals(streams, delays_s)).finish()


def events_of(line, scenario, pmus=None, errors=NOISY):
    return run(line, as_phasors(simulate(line, scenario), pmus, errors, seed=1)).finals


def assert_located(event, distance_km, within_km, fault_type=None):
    told = (
        event.status,
        event.method,
        event.distance_km,
        event.interval_km,
        event.fault_type,
        event.warnings,
    )
    assert event.status == "located", told
    assert abs(event.distance_km - distance_km) < within_km, told
    low, high = event.interval_km  # a 95 % interval misses now and then, but not by half as much again
    assert low - (high - low) / 4 <= distance_km <= high + (high - low) / 4, told
    assert fault_type is None or event.fault_type == fault_type, told


def width(event):
    return event.interval_km[1] - event.interval_km[0]


def warned(event, words):
    return any(words in warning for warning in event.warnings)
