"""A fault on a uniform line, solved by ngspice from a netlist that shares no code with the simulator."""

import math
import subprocess
from itertools import combinations

import numpy as np

from streamlocator.simulate.transient import EndWaveforms, Waveforms
from testing.needs import program

RAMP_S = 0.1  # the sources rise smoothly from nothing, so that no offset is left to decay
END_S = 0.45
SECTION_KM = 10
LOAD_ANGLE_DEG = 10


def solve(line, fault, folder):
    """Waveforms from RAMP_S on. Sources have z0 = z1, and the fault stands at a multiple of SECTION_KM."""
    probes = [
        probe
        for end in "SR"
        for probe in [f"v(bus{end}{k})" for k in range(3)]
        + [f"i(Vct{end}{k})" for k in range(3 * line.circuits)]
    ]
    rate_hz = 256 * line.frequency_hz
    deck = [
        "* a faulted line",
        *_conductors(line),
        *_terminal(line, 0),
        *_terminal(line, 1),
        *_fault(fault),
        ".options method=gear reltol=1e-4 abstol=1e-3 vntol=1e-2 chgtol=1e-7",
        ".control",
        f"tran {1 / rate_hz} {END_S} 0 {0.5 / rate_hz} uic",
        "set wr_singlescale",
        f"wrdata out.txt {' '.join(probes)}",
        "quit",
        ".endc",
        ".end",
    ]
    (folder / "line.cir").write_text("\n".join(deck) + "\n")
    subprocess.run([program("ngspice"), "-b", "line.cir"], cwd=folder, check=True, capture_output=True)
    spice_s, *columns = np.loadtxt(folder / "out.txt").T
    assert spice_s[-1] > 0.999 * END_S, "ngspice gave up"
    time_s = np.arange(round(END_S * rate_hz) + 1) / rate_hz
    values = np.column_stack([np.interp(time_s, spice_s, column) for column in columns])
    ends = {
        terminal.name: EndWaveforms(end[:, :3], end[:, 3:6], end[:, 6:] if line.circuits == 2 else None)
        for terminal, end in zip(line.terminals, np.hsplit(values, 2), strict=True)
    }
    return Waveforms(line, line.frequency_hz, rate_hz, ends, np.zeros((len(time_s), 3)), ())


def _conductors(line):
    """Pi sections between nodes named n<km>_<conductor>. A bank's near side is m<km>_<conductor>."""
    omega = 2 * math.pi * line.frequency_hz
    z, b = (matrix * SECTION_KM for matrix in line.sections[0].matrices(line.circuits))
    wires = range(len(z))
    banks = {bank.at_km: bank for bank in line.series_capacitors}
    for km in range(0, line.length_km, SECTION_KM):
        bank = banks.get(km + SECTION_KM)
        near, far = f"n{km}_", f"{'m' if bank else 'n'}{km + SECTION_KM}_"
        for k in wires:
            drop = "+".join(f"{z[k, m].real}*i(V{km}_{m})" for m in wires)
            yield f"V{km}_{k} {near}{k} a{km}_{k} 0"
            yield f"B{km}_{k} a{km}_{k} b{km}_{k} V={drop}"
            yield f"L{km}_{k} b{km}_{k} {far}{k} {z[k, k].imag / omega}"
            for side in (near, far):
                yield f"C{km}{side}{k} {side}{k} 0 {b[k].sum() / 2 / omega}"
            if bank:
                across, knee = f"{far}{k} n{km + SECTION_KM}_{k}", bank.protective_level_kv * 1e3
                volts = f"v({across.replace(' ', ',')})"
                yield f"Cbank{km}_{k} {across} {1 / (omega * bank.x_ohm)}"
                yield f"Bmov{km}_{k} {across} I={_beyond(volts, knee)}/{0.005 * bank.x_ohm}"
        for k, m in combinations(wires, 2):
            yield f"K{km}_{k}{m} L{km}_{k} L{km}_{m} {z[k, m].imag / math.sqrt(z[k, k].imag * z[m, m].imag)}"
            for side in (near, far) if b[k, m] else ():
                yield f"C{km}{side}{k}_{m} {side}{k} {side}{m} {-b[k, m] / 2 / omega}"


def _terminal(line, index):
    omega = 2 * math.pi * line.frequency_hz
    end, km = "SR"[index], index * line.length_km
    admittance = 1 / line.terminals[index].source_z1_ohm
    surge = 0.2 * admittance.real
    series = 1 / (admittance - surge)
    ramp = f"sin({math.pi / 2 / RAMP_S}*min(time,{RAMP_S}))^2"
    for k in range(3):
        lag = math.radians(120 * k + LOAD_ANGLE_DEG * index)
        yield f"Be{end}{k} e{end}{k} 0 V={2**0.5 * line.phase_volts}*cos({omega}*time-{lag})*{ramp}"
        yield f"Rs{end}{k} e{end}{k} s{end}{k} {series.real}"
        yield f"Ls{end}{k} s{end}{k} bus{end}{k} {series.imag / omega}"
        yield f"Rp{end}{k} e{end}{k} bus{end}{k} {1 / surge}"
    for k in range(3 * line.circuits):
        yield f"Vct{end}{k} bus{end}{k % 3} n{km}_{k} 0"


def _fault(fault):
    nodes = [f"n{fault.distance_km}_{'ABC'.index(phase)}" for phase in fault.phases]
    paths = [(node, "0") for node in nodes] if fault.type.endswith("G") else [nodes]
    for k, (start, end) in enumerate(paths):
        beyond_arc = _beyond(f"v({start},{end})", fault.arc_volts)
        yield f"Bf{k} {start} {end} I={beyond_arc}*v(strike)/{fault.resistance_ohm}"
    yield f"Vstrike strike 0 PWL(0 0 {fault.start_s} 0 {fault.start_s + 5e-6} 1)"


def _beyond(volts, limit):
    """How far a voltage lies outside ± `limit`."""
    return f"(uramp({volts}-{limit})-uramp(-{volts}-{limit}))"
