"""Lines and instruments that differ from their data, spread evenly within the line's stated tolerances."""

from dataclasses import replace

import numpy as np

from streamlocator.grid.feeder import Feeder
from streamlocator.grid.line import Line, Section
from streamlocator.simulate.instruments import Errors, Gains
from streamlocator.simulate.places import as_section

LOAD_SPREAD_PERCENT = 30.0  # of a feeder's loads about their share. Chosen, not measured


def as_built(line: Line, rng: np.random.Generator) -> Line:
    """The line with each section's R, X and B off by up to `impedance_error_percent`, in each sequence.

    A feeder's spans are off likewise, and its loads by up to `LOAD_SPREAD_PERCENT`.
    """
    if line.feeder:
        feeder = _varied_feeder(line.feeder, line.impedance_error_percent, rng)
        built = {span.name: as_section(span) for span in feeder.spans}
        return replace(line, feeder=feeder, sections=tuple(built[str(s.name)] for s in line.sections))

    def varied(sections: tuple[Section, ...]) -> tuple[Section, ...]:
        return tuple(_varied(section, line.impedance_error_percent, rng) for section in sections)

    tap = line.tap and replace(line.tap, sections=varied(line.tap.sections))
    return replace(line, sections=varied(line.sections), tap=tap)


def random_errors(line: Line, rng: np.random.Generator, noise_percent: float = 0.0) -> dict[str, Errors]:
    """For each terminal, CTs and VTs that are off by up to `instrument_error_percent`, each on its own."""

    def gains() -> Gains:
        return random_gains(line.instrument_error_percent, rng)

    return {terminal.name: Errors(noise_percent, gains(), gains(), gains()) for terminal in line.terminals}


def random_gains(percent: float, rng: np.random.Generator) -> Gains:
    """Three gains whose ratios are off by up to `percent`, and their angles by as many centiradians."""
    ratio, angle = rng.uniform(-1, 1, (2, 3)) * percent / 100
    a, b, c = ((1 + ratio) * np.exp(1j * angle)).tolist()
    return a, b, c


def _varied_feeder(feeder: Feeder, percent: float, rng: np.random.Generator) -> Feeder:
    spans = []
    for span in feeder.spans:
        built = _varied(as_section(span), percent, rng)
        load_kva = span.load_kva * (1 + rng.uniform(-1, 1) * LOAD_SPREAD_PERCENT / 100)
        spans.append(
            replace(
                span, z1_ohm_per_km=built.z1_ohm_per_km, z0_ohm_per_km=built.z0_ohm_per_km, load_kva=load_kva
            )
        )
    return replace(feeder, spans=tuple(spans))


def _varied(section: Section, percent: float, rng: np.random.Generator) -> Section:
    positive, zero = (1 + rng.uniform(-percent, percent, (2, 3)) / 100).tolist()
    z_matrix, b_matrix = section.z_matrix_ohm_per_km, section.b_matrix_us_per_km
    if z_matrix or b_matrix:  # a matrix is scaled as a whole
        zero = positive

    def scaled(z: complex, factors: list[float]) -> complex:
        return complex(z.real * factors[0], z.imag * factors[1])

    return replace(
        section,
        z1_ohm_per_km=scaled(section.z1_ohm_per_km, positive),
        z0_ohm_per_km=scaled(section.z0_ohm_per_km, zero),
        z0m_ohm_per_km=scaled(section.z0m_ohm_per_km, zero),
        b1_us_per_km=section.b1_us_per_km * positive[2],
        b0_us_per_km=section.b0_us_per_km * zero[2],
        z_matrix_ohm_per_km=z_matrix and tuple(tuple(scaled(z, positive) for z in row) for row in z_matrix),
        b_matrix_us_per_km=b_matrix and tuple(tuple(b * positive[2] for b in row) for row in b_matrix),
    )
