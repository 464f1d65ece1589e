"""The birth-and-death process of tests/nucleation, with any barrier and with jumps."""

from bisect import bisect
from random import Random

import numpy as np
from nucleation.birth_death import VOLUME, free_energy

from crgw_lammps.sampling.campaign import Campaign
from crgw_lammps.sampling.placement import Request
from crgw_lammps.sampling.records import MELT, Point
from crgw_lammps.sampling.schedule import sample
from crgw_lammps.sampling.trials import run_trial

CRITICAL, TARGET, LONGEST_JUMP, MOVES = 60, 110, 3, 3


def transitions(barrier):
    """Returns the chance to go from each size to each other between two analyses.

    The moves follow the Metropolis rule, so the jumps leave the free energy as it is.
    """
    sizes = np.arange(TARGET + 3 * LONGEST_JUMP)
    energies = free_energy(sizes, barrier, CRITICAL)
    jumps = np.abs(sizes - sizes[:, None])
    proposals = np.where((jumps > 0) & (jumps <= LONGEST_JUMP), 1.5 * 0.25**jumps, 0)
    moves = proposals * np.minimum(np.exp(energies[:, None] - energies), 1)
    return np.linalg.matrix_power(moves + np.diag(1 - moves.sum(axis=1)), MOVES)


def exact_committors(barrier, target=TARGET):
    matrix, between = transitions(barrier), slice(1, target)
    to_target = matrix[between, target:].sum(axis=1)
    inner = np.linalg.solve(np.eye(target - 1) - matrix[between, between], to_target)
    return np.concatenate([[0], inner, np.ones(len(matrix) - target)])


def exact_rate(barrier, target=TARGET):
    """Returns the rate per volume: the reactive flux out of size 0, by transition path theory."""
    committors = exact_committors(barrier, target)
    population = np.exp(-free_energy(np.arange(len(committors)), barrier, CRITICAL)) * (
        1 - committors
    )
    return transitions(barrier)[0] @ committors * population[0] / population.sum() / VOLUME


class JumpProcess:
    """The `Dynamics` of one cluster, whose size is the order parameter.

    `spikes` is the mean of a noise that is drawn anew and added to the order at each analysis.
    """

    volume = VOLUME

    def __init__(self, barrier, spikes=0):
        self.spikes = spikes
        self.cumulative_chances = np.cumsum(transitions(barrier), axis=1)[:, :-1].tolist()
        self.saved, self.random = {MELT: 0}, Random()

    @property
    def seconds(self):
        return self.time

    def restore(self, name, random_seed):
        self.size, self.time = self.saved[name], 0.0
        self.random.seed(random_seed)

    def advance(self, briefly=False):
        if not briefly:
            self.size = bisect(self.cumulative_chances[self.size], self.random.random())
            self.time += 1
        self.order = self.size + (self.spikes and int(self.spikes * self.random.expovariate(1)))

    def begin_path(self):
        pass

    def save(self, name):
        self.saved[name] = self.size

    def save_point(self, name, order):
        self.save(name)
        return Point(name, order, self.order, {"fcc": self.order}, False)


class Workers:
    """Workers on a simulated clock, so that short trials end first."""

    def __init__(self, dynamics, count=1):
        self.dynamics, self.count, self.now, self.running = dynamics, count, 0.0, []

    @property
    def busy(self):
        return len(self.running)

    def submit(self, task):
        trial = run_trial(self.dynamics, task)
        self.running.append((self.now + self.dynamics.time, trial))

    def finished(self):
        self.running.sort(key=lambda pair: -pair[0])
        self.now, trial = self.running.pop()
        yield trial


def campaign_of(dynamics, rounds, workers=1, length=100, records=(), store=lambda _: None, **asked):
    """Returns a campaign with this many complete rounds. `asked` goes to its `Request`."""
    campaign = Campaign(Request(**{"target": TARGET} | asked), length, records, store)
    sample(
        campaign,
        Workers(dynamics, workers),
        lambda: len(campaign.rounds) < rounds or len(campaign.complete_rounds) < rounds,
    )
    return campaign


def campaign_within(dynamics, seconds, workers=2, records=(), store=lambda _: None, **asked):
    """Returns a campaign that ran until its workers had used so many seconds between them."""
    campaign = Campaign(Request(**{"target": TARGET} | asked), 100, records, store)
    pool = Workers(dynamics, workers)

    def should_continue():
        campaign.seconds_left = seconds - pool.now * workers
        return campaign.seconds_left > 0

    sample(campaign, pool, should_continue)
    return campaign
