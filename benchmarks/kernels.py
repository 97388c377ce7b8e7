"""The two least-squares kernels beside plain numpy and scipy versions of the same fits, on one window.

Each side starts from the same prepared window and the same tabulated line, and must give the same distance.
"""

import sys
import timeit
from dataclasses import replace
from math import pi

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from numpy.polynomial.polynomial import polyval
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares

from streamlocator.analysis.context import build_prefault_context
from streamlocator.analysis.disturbance import Disturbance
from streamlocator.analysis.judgement.accounts import Judgement
from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.analysis.snapshot import Snapshot, Stage
from streamlocator.estimators.two_ended import dynamic_phasor_gls as two_terminal_ls
from streamlocator.estimators.two_ended import gls_kernel, kim_kernel
from streamlocator.estimators.two_ended import kim as les
from streamlocator.grid.propagation import WAVEFORM_ORDERS, phasor_segments, waveform_segments
from streamlocator.simulate import Errors, Fault, as_phasors, as_samples, cases, simulate
from testing.fleet import member
from testing.rig import Verdicts


def _at(edges_km, table, distance_km):
    return polyval(
        2 * (distance_km - edges_km[0]) / (edges_km[1] - edges_km[0]) - 1, np.moveaxis(table[0], 1, 0)
    )


def plain_two_terminal_ls(posed, effects):
    """Reweighted least squares over distance and instrument errors, with the same search for misfit."""
    prior = cholesky(posed.precision) if len(effects) else posed.precision

    def whiteners(distance_km, misfits):
        mixes = _at(posed.edges_km, posed.table, distance_km)[posed.term_orders]
        sizes = np.einsum("dac,dce,dae->ad", mixes, posed.term_scales, mixes.conj()).real
        sizes[:, -len(misfits) :] *= misfits
        return [cholesky(each, lower=True) for each in np.tensordot(sizes, posed.term_covariances, 1)]

    def residual(unknowns, lowers):
        values = posed.values + posed.values @ np.tensordot(unknowns[1:], effects, 1).T
        mismatch = np.einsum("nac,nkc->ak", _at(posed.edges_km, posed.table, unknowns[0]), values)
        stacked = np.hstack([mismatch.real, mismatch.imag])
        whitened = [
            solve_triangular(lower, axis, lower=True) for lower, axis in zip(lowers, stacked, strict=True)
        ]
        return np.concatenate([*whitened, prior @ unknowns[1:]])

    def fit(start, misfits):
        lowers = whiteners(start[0], misfits)
        found = least_squares(residual, start, args=(lowers,), method="lm")
        spread = np.linalg.slogdet(found.jac[:, 1:].T @ found.jac[:, 1:])[1]
        return found.x, 2 * found.cost + spread + 2 * sum(np.log(np.diag(lower)).sum() for lower in lowers)

    misfits = np.zeros(gls_kernel.MISFIT_TERMS)
    unknowns = fit(np.append(posed.edges_km.mean(), np.zeros(len(effects))), misfits)[0]
    unknowns, cost = fit(unknowns, misfits)
    while True:
        trials = []
        for which in range(len(misfits)):
            for level in gls_kernel.MISFIT_LEVELS[gls_kernel.MISFIT_LEVELS.index(misfits[which]) + 1 :]:
                trial = np.where(np.arange(len(misfits)) == which, level, misfits)
                trials.append((*fit(unknowns, trial), trial))
                if trials[-1][1] > cost + 0.5:
                    break
        best = min(trials, key=lambda each: each[1])
        if best[1] > cost - 0.5:
            return unknowns[0]
        unknowns, cost, misfits = best


def plain_les(time, samples, centres, weights, edges_km, table):
    """The samples through each window and its derivatives, then one least-squares search."""
    position = (time - centres[:, None]) / les.WINDOW_RAD
    window = np.exp(-(position**2) / 2) * (np.abs(position) < kim_kernel.HALF_WIDTH) * np.gradient(time)
    window /= les.WINDOW_RAD * np.sqrt(2 * pi)
    orders = enumerate(np.eye(WAVEFORM_ORDERS))
    values = np.array([(window * hermeval(position, one) / les.WINDOW_RAD**n) @ samples for n, one in orders])

    def residual(distance_km):
        return (
            np.einsum("nac,nkc->ak", _at(edges_km, table, distance_km[0]), values) * np.sqrt(weights)
        ).ravel()

    return least_squares(residual, [edges_km.mean()], method="lm").x[0]


def _disturbance(line, window):
    snapshot = Snapshot(line, Stage.COMPLETE, window, 1.0, facts=(TerminalFacts(),) * len(line.terminals))
    return Disturbance(window, next(Judgement(window, build_prefault_context(snapshot, None)).accounts()))


def _compare(name, ours, plain, length_km, verdicts):
    print(name)
    verdicts.at_most("difference in distance", abs(ours() - plain()) / length_km * 100, 0.005, "%")
    # In turns, so that a change in the machine's speed falls on both.
    turns = [(timeit.timeit(ours, number=50) / 50, timeit.timeit(plain, number=2) / 2) for _ in range(15)]
    ours_s, plain_s = np.median(turns, axis=0)
    verdicts.note("kernel", ours_s * 1e6, "µs")
    verdicts.note("numpy and scipy", plain_s * 1e6, "µs")
    verdicts.at_least("speed-up", plain_s / ours_s, 50, "times")


def main():
    line = replace(member(0, 1).line, instrument_error_percent=0.5, impedance_error_percent=5)
    waveforms = simulate(line, cases.trip(line, Fault("AG", 0.3 * line.length_km, 5, 1000, 1.003)))
    noise, verdicts = Errors(noise_percent=0.02), Verdicts()

    frames = _disturbance(line, as_phasors(waveforms, errors=noise)).frames
    axes = two_terminal_ls.fault_axes(line, frames, earth=False)
    posed = two_terminal_ls.problem(frames, phasor_segments(line)[0], axes)
    _compare(
        "two-terminal-ls",
        lambda: gls_kernel.solve(posed)[0],
        lambda: plain_two_terminal_ls(posed, frames.calibration.effects),
        line.length_km,
        verdicts,
    )

    data = _disturbance(line, as_samples(waveforms, errors=noise)).fault_data("AG")
    traces = [end.samples.between(0.98, 1.1) for end in data.ends]
    windows, route = les.sliding_windows(data, traces), waveform_segments(line)[0]
    omega, table = 2 * pi * line.frequency_hz, les.mismatch_table(line, route)
    time, centres = omega * traces[0].time_s, omega * windows.time_s
    samples = np.hstack([part for trace in traces for part in (trace.voltage, trace.current)])

    by_channel, z1_ohm, length_km = samples.T.copy(), line.z1_ohm, line.length_km

    def kernels():
        values = kim_kernel.smooth(time, by_channel, centres, les.WINDOW_RAD, WAVEFORM_ORDERS)
        start_km = length_km * kim_kernel.first_step(values, windows.weights, z1_ohm.real, z1_ohm.imag, 6)
        return kim_kernel.second_step(route.edges_km, table, values, windows.weights, start_km)[0]

    plain = lambda: plain_les(time, samples, centres, windows.weights, route.edges_km, table)  # noqa: E731
    _compare("les", kernels, plain, line.length_km, verdicts)
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
