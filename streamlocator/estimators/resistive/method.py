"""`resistive-ls`: the fit under each account of the CTs, and one answer from them all."""

from collections.abc import Iterator
from math import log

import numpy as np

from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.estimators.resistive.distortion import Distortion
from streamlocator.estimators.resistive.equations import Equations
from streamlocator.estimators.resistive.error_model import ARC_PART, ErrorModel
from streamlocator.estimators.resistive.solver import OVERREACH, Fit
from streamlocator.estimators.two_ended import fault_point
from streamlocator.estimators.types import DistortedCurrents, Estimate, FaultData, NotApplicable
from streamlocator.grid.propagation import MISMATCH
from streamlocator.measurements import CURRENTS

# All of these are chosen values.
_DISTORTION_ODDS = 0.05  # that a given terminal's currents saturate or clip in a fault, before the data
_MODEL_SIGMA = 4e-4  # of the line: what arcs leave of the fit on exact instruments, in simulation
_MOST_STEPS = 5
_HOPELESS_COST = 25.0  # behind the best account, in chi-square
_NEARLY_THERE = 0.02  # of the line: after a longer step, an account's cost is not yet its own
_AT_EASE_COST = 1.0  # with sound CTs the fit needs next to no unusual misfit, so it is a fair judge of them
_WORTH_FITTING_COST = 12.0  # an account that it puts further behind has a chance of one in four hundred
_CHANGING_LEVEL = 1e3  # of the arc's distortion: thirty times what a steady fault leaves
_WORTH_DOUBTING = 0.1  # the chance above which an account of the CTs bears on the selection and the interval
_LEAST_DISTORTION = 0.02  # of the fault current; less may be any error of the model, and is not reported
_NAMED_SHARE = 0.3  # of the most distorted phase's error, for a phase to be named
_LEAST_Z0_ERROR = 0.1  # of the zero-sequence drop, however exact the line data are said to be
_VT_RESIDUAL_PU = 0.003  # the residual voltage that three VTs leave in a fault


def resistive_ls(data: FaultData) -> Estimate:
    """Two-terminal least squares in which the fault is also a resistance, and the instruments are real.

    The extra equation lets the data show a CVT's transient, and currents that saturated or clipped at either
    end. Both voltages and the other end's currents then give the distance. See `docs/instruments.md`.
    """
    _require_plain_fault(data)
    try:
        fits = _converged(list(_accounts(data)))
    except np.linalg.LinAlgError:
        raise NotApplicable("its error model cannot describe these data") from None
    costs = np.array([fit.cost for fit in fits])
    chances = np.exp((costs.min() - costs) / 2)
    chances /= chances.sum()
    best, places_km = fits[int(np.argmax(chances))], np.array([fit.km for fit in fits])
    alike = [fit.terminal == best.terminal for fit in fits]  # they differ only in the timing
    km = float(np.average(places_km, weights=chances * alike))
    variance = chances @ (np.square([fit.sigma_km for fit in fits]) + (places_km - km) ** 2)
    variance += (_MODEL_SIGMA * data.line.length_km) ** 2
    segment = best.equations.segment
    sigma_km = float(np.hypot(variance**0.5, fault_point.inhomogeneity_sigma_km(data.line, segment, km)))
    resistance_ohm, current_ka = fault_point.fault_size(data, segment, km)
    doubting = [(chance, fit) for chance, fit in zip(chances, fits, strict=True) if fit.distortion]
    distorted = None
    if sum(chance for chance, _ in doubting) > _WORTH_DOUBTING:
        distorted = _distorted_currents(max(doubting, key=lambda pair: pair[0])[1], likeliest=best)
    if distorted is None:
        _require_known_earth_path(data, best)
        if best.used_levels[ARC_PART] > _CHANGING_LEVEL:
            raise NotApplicable("the fault is no steady resistance")
    elif distorted.proven and current_ka is not None and data.fault_type:
        seeming = best.equations.fault_current(km, best.equations.values)
        current_ka *= float(np.abs(distorted.fault_current).max() / np.abs(seeming).max())
        resistance_ohm = reported_resistance_ohm(best.ohms, data.fault_type)
    estimate = Estimate(km, sigma_km, resistance_ohm, current_ka, distorted=distorted)
    rivals = [fit for chance, fit in zip(chances, fits, strict=True) if chance > _WORTH_DOUBTING]
    others = [Estimate(fit.km, fit.sigma_km) for fit in rivals if fit.terminal != best.terminal]
    # Accounts that are far apart are no normal distribution: the less likely one can lie outside two sigma.
    return estimate.spanning(others)


def _require_plain_fault(data: FaultData) -> None:
    line = data.line
    if data.frames is None:
        raise NotApplicable("needs voltage and current from every terminal")
    if line.tap or line.series_capacitors or any(terminal.limiter_ohm for terminal in line.terminals):
        raise NotApplicable("it does not allow for a third terminal, a series capacitor or a limiter")
    if all(end and end.clipped for end in data.ends):
        raise NotApplicable("the currents at both ends reached full scale")
    if data.fault_type is None:
        raise NotApplicable("it needs the fault's type, and so all three phases")
    if any(end and end.switching.open_prefault.any() for end in data.ends):
        raise NotApplicable("it needs the line to have been in service")


def _accounts(data: FaultData) -> Iterator[Fit]:
    """Each fit that is worth making, after its first step. Samples were repaired before, if they could be."""
    assert data.frames is not None
    timings = [(data.frames, 1.0)]
    if data.frames.steady_hypothesis:
        timings = [(data.frames, 1 - data.frames.steady_hypothesis[1]), data.frames.steady_hypothesis]
    clipped = [index for index, end in enumerate(data.ends) if end and end.clipped]
    in_doubt = [i for i, end in enumerate(data.ends) if end and not end.samples]
    for frames, chance in timings:
        equations = Equations(data, frames)
        model = ErrorModel(equations)
        sound = Fit(equations, model, None, -2 * log(chance), equations.start())
        if not clipped:
            yield sound
        for terminal in clipped or in_doubt:
            doubted, odds_cost = Distortion(equations, model.transients, terminal), -2 * log(_DISTORTION_ODDS)
            at_ease = sound.unusual_cost < _AT_EASE_COST and sound.moved < _NEARLY_THERE
            if clipped or not at_ease or sound.cost_of_distorting(doubted) + odds_cost < _WORTH_FITTING_COST:
                yield Fit(equations, model, doubted, odds_cost - 2 * log(chance), (sound.km, sound.ohms))


def _converged(fits: list[Fit]) -> list[Fit]:
    """The fits that are worth weighing, improved side by side so that hopeless ones are soon dropped."""
    for _ in range(_MOST_STEPS):
        limit = min(fit.cost for fit in fits) + _HOPELESS_COST
        fits = [fit for fit in fits if not fit.cost - fit.gained > limit or fit.moved > _NEARLY_THERE]
        for fit in fits:
            if not fit.settled:
                fit.improve()
    best = min(fits, key=lambda fit: fit.cost)
    off_line = abs(best.km / best.equations.line.length_km - 0.5) - 0.5
    if not ((best.settled or best.moved < _NEARLY_THERE) and off_line < OVERREACH - 1e-9):
        raise NotApplicable("the fit does not converge on the line or near it")
    return fits


def _require_known_earth_path(data: FaultData, fit: Fit) -> None:
    """The faulted loop runs through the earth, so unlike `two-terminal-ls` this fit leans on Z0."""
    if not (data.fault_type or "").endswith("G"):
        return
    line, segment = data.line, fit.equations.segment
    state, share = fault_point.fault_channels(data, segment), fit.km / line.length_km
    local_a, remote_a = np.abs(state.reshape(2, -1)[:, CURRENTS].mean(axis=1))
    drop_v = abs(line.z0_ohm) * (abs(share) * local_a + abs(1 - share) * remote_a)
    mismatch_v = abs((segment.at(fit.km)[0, MISMATCH] @ state).mean())
    phasor_error = max(end.relative_error for end in data.ends if end)
    allowed = max(line.impedance_error_percent / 100, _LEAST_Z0_ERROR) + phasor_error
    if mismatch_v > allowed * drop_v + _VT_RESIDUAL_PU * line.phase_volts:
        raise NotApplicable("the zero sequence does not follow the line's data, as beside a parallel circuit")


def _distorted_currents(fit: Fit, likeliest: Fit) -> DistortedCurrents:
    assert fit.terminal is not None
    equations = fit.equations
    seeming, repaired = (equations.fault_current(fit.km, each) for each in (equations.values, fit.values))
    errors_a = np.abs(repaired - seeming).max(axis=0)
    phases = tuple(np.flatnonzero(errors_a > _NAMED_SHARE * errors_a.max()).tolist())
    end = equations.data.ends[fit.terminal]
    large = errors_a.max() > _LEAST_DISTORTION * np.abs(repaired).max()
    proven = fit is likeliest and (large or (end and end.clipped))
    return DistortedCurrents(fit.terminal, phases, repaired, bool(proven))
