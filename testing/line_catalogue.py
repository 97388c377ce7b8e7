"""Lines of every kind that the model covers, by name."""

from dataclasses import replace

import numpy as np

from streamlocator.grid.line import Section, SeriesCapacitor, Tap
from testing.lines import BARE, CABLE, COMPENSATED, DOUBLE, MIXED, OVERHEAD, PLAIN, TAPPED, with_ends


def strung(length_km, places):
    """An untransposed section, by the method of images, from its conductors' (x, height) in metres."""
    points = np.array([complex(*place) for place in places])
    apart = np.abs(points[:, None] - points) + 0.1 * np.eye(len(points))
    z = 0.03 * np.eye(len(points)) + 0.059 + 0.0754j * np.log(850 / apart)
    b = np.linalg.inv(np.log(np.abs(points[:, None] - points.conj()) / apart) / 20.97)

    def sequences(matrix):
        own, mutual = np.trace(matrix[:3, :3]) / 3, (matrix[:3, :3].sum() - np.trace(matrix[:3, :3])) / 6
        return (own - mutual).item(), (own + 2 * mutual).item()

    return Section(
        length_km,
        *sequences(z),
        *sequences(b),
        z_matrix_ohm_per_km=tuple(map(tuple, z.tolist())),
        b_matrix_us_per_km=tuple(map(tuple, b.tolist())),
    )


def with_end(line, index, **settings):
    ends = list(line.terminals)
    ends[index] = replace(ends[index], **settings)
    return replace(line, terminals=tuple(ends))


def of_length(length_km):
    return replace(PLAIN, sections=(replace(OVERHEAD, length_km=length_km),))


FLAT = strung(100, [(-8, 20), (0, 20), (8, 20)])
TOWER = strung(100, [(-5, 32), (-7, 26), (-5, 20), (5, 32), (7, 26), (5, 20)])

LINES = {
    "plain": PLAIN,
    "no charging": BARE,
    "long": replace(of_length(500), voltage_kv=500),
    "50 Hz": replace(PLAIN, frequency_hz=50, voltage_kv=110),
    "sections": MIXED,
    "cable": replace(PLAIN, sections=(replace(CABLE, length_km=60),)),
    "untransposed": replace(PLAIN, sections=(FLAT,)),
    "double": DOUBLE,
    "double, unmeasured": with_ends(DOUBLE, parallel_current=()),
    "double tower": replace(DOUBLE, sections=(TOWER,)),
    "double tower, unmeasured": with_ends(replace(DOUBLE, sections=(TOWER,)), parallel_current=()),
    "reactors": with_end(with_end(of_length(300), 0, reactor_mvar=30.0), 1, reactor_mvar=15.0),
    "bank": COMPENSATED,
    "banks at the ends": replace(PLAIN, series_capacitors=(SeriesCapacitor(0, 6), SeriesCapacitor(100, 9))),
    "bank between sections": replace(MIXED, series_capacitors=(SeriesCapacitor(40, 8),)),
    "double with a bank": replace(DOUBLE, series_capacitors=COMPENSATED.series_capacitors),
    "double with a bank, unmeasured": with_ends(
        replace(DOUBLE, series_capacitors=COMPENSATED.series_capacitors), parallel_current=()
    ),
    "tap": TAPPED,
    "tap with sections": replace(
        with_end(TAPPED, 2, reactor_mvar=10.0),
        sections=MIXED.sections,
        tap=Tap(70, (replace(OVERHEAD, length_km=20), CABLE)),
        series_capacitors=(SeriesCapacitor(20, 5), SeriesCapacitor(90, 3)),
    ),
}
