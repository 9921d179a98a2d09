"""Whole steps of the paper's usual problem in one pass each, with V never leaving the registers.

That gives the same as `decide`, `drained` and the look-ahead in turn, in half the time.
"""

from typing import NamedTuple

from controller.arrays import Singles
from controller.planning.kernel.choosing import (
    Charger,
    Options,
    Prices,
    choose,
    plain_offers,
    prices_at,
)
from controller.planning.kernel.jit import inlined
from controller.planning.kernel.mdp import CHARGING, DISCHARGING, LANES, OFF, Choices, Problem
from controller.planning.kernel.passes import copy, drained
from controller.planning.kernel.simd import prefetch, store

STEPS_AHEAD, CACHE_LINE = 4, 64
Arrays = tuple[Singles, Choices, Singles]  # W of even and odd steps, `choice` and `kept`


class StepInputs(NamedTuple):
    options: Options
    prices: Prices
    cells: tuple[float, float]  # used in the first and in the last driving state
    penalty: float
    chances: tuple[float, ...]  # of moving to states 0 and 1, from 0, from 1 and from the last
    after: Singles  # W of this step
    before: Singles  # W of the step before, to be filled in
    choice: Choices


@inlined
def prefetch_steps(problem: Problem, t: int, choice: Choices) -> None:
    """The choices outgrow the caches, and the processor's own prefetching stops at each page."""
    moves, choices = problem.use.transitions[t], choice[len(choice) - 1 - t]
    prefetch(moves, -STEPS_AHEAD * moves.size)
    for k in range(0, choices.size, CACHE_LINE):
        prefetch(choices, k + STEPS_AHEAD * choices.size)


@inlined
def keep(problem: Problem, t: int, after: Singles, kept: Singles) -> None:
    if t % problem.keep_every == 0:
        copy(kept[t // problem.keep_every], after[0, OFF], len(problem.storage.accept_kw))


@inlined
def can_fuse(problem: Problem, options: Options) -> bool:
    """One plugged-in state, one or two of driving, and nothing out of the ordinary."""
    use = problem.use
    is_small = use.plugged == 1 and 2 <= len(use.drain_kw) <= 3 and not len(problem.outings.kind)
    return is_small and options.is_plain and problem.discount_per_minute == 1


@inlined
def _vector(step: StepInputs, states: int, charger: Charger, k: int, at_edge: bool) -> None:
    """The chances from each state sum to 1, so the last state's V is the base of every sum."""
    options, prices, cells, penalty, (a0, b0, a1, b1, a2, b2), after, before, choice = step
    offers = plain_offers(options, charger, prices, after[0], k, at_edge)
    off, charging, discharging = choose(options, charger, offers, choice, k)
    base = drained(after[states - 1, OFF], k, cells[1], penalty, at_edge)
    a = off - base
    parked, driving = base + a0 * a, base + a1 * a
    if states == 3:
        b = drained(after[1, OFF], k, cells[0], penalty, at_edge) - base
        parked, driving = parked + b0 * b, driving + b1 * b
        store(before[2, OFF], k, base + a2 * a + b2 * b)
    store(before[1, OFF], k, driving)
    store(before[0, OFF], k, parked)
    if charger[0] > CHARGING:
        store(before[0, CHARGING], k, parked + a0 * (charging - off))
    if charger[0] > DISCHARGING:
        store(before[0, DISCHARGING], k, parked + a0 * (discharging - off))


@inlined
def _steps(
    problem: Problem, steps: range, options: Options, charger: Charger, arrays: Arrays
) -> None:
    (afters, choice, kept), use, hours = arrays, problem.use, problem.supply.hours[steps.start]
    states = len(use.drain_kw)
    per_kw, penalty = hours / problem.storage.cell_kwh, use.penalty_per_hour * hours
    cells = use.drain_kw[1] * per_kw, use.drain_kw[states - 1] * per_kw
    # No bound applies to the vectors that start from `first` to `last`.
    first = max(options.forced_end, options.down.whole_first * charger[1], int(max(cells)) + 1)
    last = min(options.up.whole_end, len(problem.storage.accept_kw) - 1) - LANES
    for t in steps:
        after, before, to = afters[t & 1], afters[~t & 1], use.transitions[t - 1]
        prefetch_steps(problem, t, choice)
        keep(problem, t, after, kept)
        chances = to[0, 0], to[0, 1], to[1, 0], to[1, 1], to[states - 1, 0], to[states - 1, 1]
        prices, choices = prices_at(problem, t, options), choice[len(choice) - 1 - t, 0]
        step, k = StepInputs(options, prices, cells, penalty, chances, after, before, choices), 0
        while k < len(problem.storage.accept_kw):
            if k >= first:
                while k <= last and states == 2:
                    _vector(step, 2, charger, k, False)
                    k += LANES
                while k <= last:
                    _vector(step, 3, charger, k, False)
                    k += LANES
            _vector(step, states, charger, k, True)
            k += LANES


@inlined
def fused_steps(problem: Problem, steps: range, options: Options, arrays: Arrays) -> None:
    """From W of the first of these descending steps, get W of the step before the last.

    The steps must be alike. Constants give each case loops of its own, with no tests inside.
    """
    modes = arrays[0].shape[2]
    if modes == 1:
        _steps(problem, steps, options, (1, options.idle > 0), arrays)
    elif modes == 2:
        _steps(problem, steps, options, (2, False), arrays)
    else:
        _steps(problem, steps, options, (3, True), arrays)
