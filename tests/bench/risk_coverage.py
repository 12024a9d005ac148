"""How often the limits on risk-averse scores hold, on skewed costs.

`python -m tests.bench.risk_coverage` prints the table of docs/scores.md.
"""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import special

from bench.scores.estimates import Estimate, Estimator
from bench.scores.outcomes import gap_bound
from bench.scores.repetitions import Repeated
from methods.interface.risk import Risk

# Each distribution's value that is exceeded with probability p, for a tail of probability `tail`.
LOSSES = {
    "normal": lambda p, tail: -special.ndtri(p),
    "gamma, shape 0.5": lambda p, tail: special.ndtri(p / 2) ** 2,
    "lognormal, σ = 1": lambda p, tail: np.exp(-special.ndtri(p)),
    "lognormal, σ = 1.5": lambda p, tail: np.exp(-1.5 * special.ndtri(p)),
    "Pareto, index 2.5": lambda p, tail: p**-0.4,
    "two points": lambda p, tail: 1.0 * (p < 0.8 * tail),
    "normal with a rare jump": lambda p, tail: -special.ndtri(p) + 20 * (p < 0.4 * tail),
}
PRICE = 0.5  # of a unit of cover
LIMITS = ("cost", "cost, upper end", "excess", "excess, unpaired", "10 runs", "gap")


class Cover:
    """Cover x in [0, 1] costs x · price, and takes that share of the loss beyond a deductible.

    Every cost rises with the loss, so its true risk is an integral over the loss's quantiles.
    """

    def __init__(self, name, risk):
        self.risk, self.loss = risk, lambda p: LOSSES[name](p, 1 - risk.level)
        tail = 1 - risk.level
        self.deductible = self.loss(np.array(tail))
        edges = np.unique([*np.geomspace(1e-16, 1, 200_000), tail, 0.8 * tail, 0.4 * tail])
        losses, chances = self.loss(np.sqrt(edges[1:] * edges[:-1])), np.diff(edges)
        self.bare = risk(losses, chances)
        self.saving = self.bare - risk(np.minimum(losses, self.deductible), chances)

    def draw(self, generator, count):
        return self.loss(generator.random(count))

    def costs(self, cover, losses):
        return losses + cover * (PRICE * self.saving - (losses - self.deductible).clip(0))

    def truth(self, cover):
        return self.bare - cover * (1 - PRICE) * self.saving


def simulate(name, risk, draws, studies, seed=0):
    """The coverage of each of LIMITS, and the cost interval's median width over the shortest possible."""
    model, generator, hits = Cover(name, risk), np.random.default_rng(seed), defaultdict(list)
    weights, intervals = np.full(draws, 1 / draws), []
    estimator = Estimator(weights, False, np.empty((draws, 0)), risk)
    for study in range(studies):
        losses, others = model.draw(generator, (2, draws))
        cost = estimator.estimate(losses)
        excess = estimator.estimate(losses, model.costs(1, losses))
        intervals.append(cost.interval)
        # The risk is linear in the cover, so those runs' estimates are multiples of one.
        lacks = generator.chisquare(1, 10) / 20
        runs = [replace(excess, value=k * excess.value, noise=k * excess.noise) for k in lacks]
        loss = model.truth(0) - model.truth(1)
        for limit, interval, truth in [
            ("cost", cost.interval, model.bare),
            ("excess", excess.interval, loss),
            ("excess, unpaired", estimator.estimate(losses, others).interval, 0),
            ("10 runs", Repeated(runs, range(10)).score(), loss / 20),
        ]:
            hits[limit].append(interval.low - 1e-4 <= truth <= interval.high + 1e-4)
        hits["cost, upper end"].append(model.bare <= cost.interval.high + 1e-4)
        # Two or three repetitions of a reference with as many scenarios as there are draws.
        samples = model.draw(generator, (2 + study % 2, draws))
        optima = [min(risk(model.costs(cover, each), weights) for cover in (0, 1)) for each in samples]
        bounds = Repeated(list(map(Estimate.exactly, optima)), range(len(optima)))
        hits["gap"].append(loss <= gap_bound(Repeated([cost]), bounds, risk) + 1e-4)
    shortest = np.subtract(*np.quantile([each.value for each in intervals], [0.975, 0.025]))
    width = np.median([each.high - each.low for each in intervals]) / shortest
    return [float(np.mean(hits[limit])) for limit in LIMITS], float(width)


def main(studies=400):
    risks = [Risk(1, 0.8), Risk(0.5, 0.95), Risk(1, 0.99)]
    settings = list(itertools.product(risks, (10, 25, 100)))
    print(f"| Loss | {' | '.join(LIMITS)} | width |")
    for seed, name in enumerate(LOSSES):
        found = [
            simulate(name, risk, round(tail / (1 - risk.level)), studies, [seed, k])
            for k, (risk, tail) in enumerate(settings)
        ]
        shares, widths = map(np.array, zip(*found, strict=True))
        cells = [f"{100 * each.mean():.1f} ({100 * each.min():.1f})" for each in shares.T]
        print(f"| {name} | {' | '.join(cells)} | {widths.min():.1f} to {widths.max():.1f} |", flush=True)


if __name__ == "__main__":
    main()
