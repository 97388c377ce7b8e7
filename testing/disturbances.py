"""Disturbances that look like faults: out-of-step swings, transformer inrush and sub-synchronous current."""

from dataclasses import replace

import numpy as np

from streamlocator.simulate import Scenario, Swing, Switching, simulate


def out_of_step(slip_hz, faults=(), switchings=(), end_s=2.5):
    """The remote source pulls away from 0.7 s, and slips fastest, at `slip_hz`, a second later."""
    swing = Swing(0.7, angle_deg=360 * slip_hz / (np.pi / 4), frequency_hz=0.25)
    return Scenario(tuple(faults), tuple(switchings), end_s=end_s, swing=swing, steps_per_cycle=64)


def energising(line, close_s, faults=(), trip_cycles=None):
    """The first terminal closes onto the dead line, and may trip again."""
    names = tuple(terminal.name for terminal in line.terminals)
    switchings = [Switching(close_s, names[0], "close")]
    if trip_cycles:
        switchings.append(Switching(close_s + trip_cycles / line.frequency_hz, names[0], "open"))
    scenario = Scenario(tuple(faults), tuple(switchings), close_s + 0.9, names, steps_per_cycle=128)
    return simulate(line, scenario)


def with_inrush(
    waveforms, close_s, peak_a, decay_s, *, residual_pu=(0.6, -0.3, -0.3), knee_pu=1.15, delta=False
):
    """The waveforms with a transformer energised from the first terminal.

    Each limb's flux is the integral of its voltage, with an offset that decays towards the knee. It draws
    current while the flux is past the knee, and `peak_a` at the most that any closing angle can give.
    """
    line, time_s = waveforms.line, waveforms.time_s
    name = line.terminals[0].name
    end, omega = waveforms.ends[name], 2 * np.pi * waveforms.frequency_hz
    winding_v = (end.voltage - np.roll(end.voltage, -1, axis=1)) / 3**0.5 if delta else end.voltage
    fed = (time_s >= close_s)[:, None]
    for opened in waveforms.interruptions:
        if opened.terminal == name and opened.time_s > close_s:
            fed = fed & (time_s < opened.time_s)[:, None]
    flux_pu = np.cumsum(winding_v * fed, axis=0) * omega / waveforms.rate_hz / (2**0.5 * line.phase_volts)
    flux_pu += residual_pu
    first = int(close_s * waveforms.rate_hz)
    cycle = round(waveforms.rate_hz / waveforms.frequency_hz)
    offset_pu = flux_pu[first + cycle : first + 2 * cycle].mean(axis=0)
    lost = 1 - np.exp(-np.maximum(time_s - close_s, 0) / decay_s)
    flux_pu -= np.outer(lost, offset_pu - np.clip(offset_pu, 1 - knee_pu, knee_pu - 1))
    limb_a = fed * peak_a * (flux_pu - np.clip(flux_pu, -knee_pu, knee_pu)) / (2.6 - knee_pu)
    inrush_a = (limb_a - np.roll(limb_a, 1, axis=1)) / 3**0.5 if delta else limb_a
    return replace(waveforms, ends={**waveforms.ends, name: end._replace(current=end.current + inrush_a)})


def with_subsynchronous_current(waveforms, start_s, peak_a, frequency_hz, decay_s, shares=(1, -0.5, -0.5)):
    """The waveforms with a ring-down that a series capacitor behind the second terminal drives through.

    It builds up over two cycles, and passes along the line to the first terminal's source.
    """
    line, since_s = waveforms.line, np.maximum(waveforms.time_s - start_s, 0)
    first, second = line.terminals
    envelope = np.exp(-since_s / decay_s) * (1 - np.exp(-((since_s * line.frequency_hz) ** 2)))
    wave = np.outer(envelope * np.exp(2j * np.pi * frequency_hz * since_s), np.array(shares) * peak_a)
    ratio = frequency_hz / line.frequency_hz
    source_z, line_z = (z.real + 1j * ratio * z.imag for z in (first.source_z1_ohm, line.z1_ohm))
    half_y = 0.5j * ratio * line.charging_a / line.phase_volts
    first_v = -source_z * wave
    series_a = wave - half_y * first_v
    second_v = first_v - line_z * series_a
    added = {first.name: (first_v, wave), second.name: (second_v, half_y * second_v - series_a)}
    ends = {
        name: end._replace(
            voltage=end.voltage + added[name][0].real, current=end.current + added[name][1].real
        )
        for name, end in waveforms.ends.items()
    }
    return replace(waveforms, ends=ends)
