"""Points and weights that stand for the distribution of some blocks of inputs."""

import functools
import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from cases import InputError, Sample
from cases.model.arrays import Floats, Mask
from cases.model.blocks import Block
from cases.model.distributions import MOST_POINTS, Distribution
from cases.model.integration import score_rule, trapezoid
from cases.model.sampling.moments import standardised
from methods.interface import tolerances, tuning
from methods.pce.polynomials import Recurrences

# By the names that scipy.stats and chaospy give them.
FAMILIES = {
    **dict.fromkeys(["norm", "Normal"], "Hermite"),
    **dict.fromkeys(["uniform", "Uniform"], "Legendre"),
    **dict.fromkeys(["gamma", "erlang", "expon", "chi2", "Gamma", "Exponential"], "Laguerre"),
    **dict.fromkeys(["beta", "Beta"], "Jacobi"),
}
_hermite = functools.cache(special.roots_hermitenorm)  # most inputs share one rule


def family(distribution: Distribution) -> str:
    """The name of the polynomials that are orthogonal under a distribution."""
    source = getattr(distribution.source, "dist", distribution.source)
    return FAMILIES.get(getattr(source, "name", type(source).__name__), "numerical")


class Quadrature:
    """Rules for one block. `orders` is the highest moment that is needed of each of its inputs."""

    def __init__(self, block: Block, names: Sequence[str], orders: Sequence[int]) -> None:
        self.block = block
        self._order = int(max(orders))
        self.names = names
        self._orders = orders
        self.reach = max(
            (
                self._needed_reach(k)
                for k, distribution in enumerate(block.distributions)
                if not distribution.is_discrete
            ),
            default=tolerances.NORMAL_REACHES[0],
        )
        self.outcomes = self._outcomes()
        self.for_polynomials = self.outcomes or self._gauss() or self._general()

    def from_normal(self, scores: Floats) -> Floats:
        block, scores = self.block, scores.clip(-self.reach, self.reach)
        if block.table is not None:
            return block.table.pick(special.ndtr(scores[:, 0]))
        if block.correlation is None:
            (only,) = block.distributions
            return (
                only.mean + only.deviation * scores
                if only.is_normal
                else only.from_normal(scores[:, 0])[:, None]
            )
        return block.from_normal(scores)

    def _general(self) -> Sample:
        if self.block.dimension > 1 or self.block.distributions[0].is_lattice:
            return _calibrated(joint_rule([self], polynomial=False), self.block.distributions)
        return self.along_score(tuning.SMOOTH_POINTS)

    def along_score(self, count: int) -> Sample:
        """For a single input."""
        _, values, weights = score_rule(
            self.block.distributions[0].from_normal, self.reach, count, tolerance=1e-9
        )
        return Sample(values[:, None], weights)

    def condensed(self) -> Sample:
        """As exact for polynomials as `for_polynomials`. For a single input it is Gauss's, and short."""
        rule, count = self.for_polynomials, self._order // 2 + 1
        if len(self.block.inputs) > 1 or len(rule) <= 4 * count or not self.block.distributions[0].deviation:
            return rule
        recurrences = Recurrences.under(rule, np.array([count]), count)
        points, vectors = linalg.eigh_tridiagonal(recurrences.centres[0], recurrences.norms[0, :-1])
        return Sample(points[:, None], vectors[0] ** 2)

    def _outcomes(self) -> Sample | None:
        block, distribution = self.block, self.block.distributions[0]
        if block.table is not None:
            return Sample(block.table.values, block.table.probabilities)
        if (
            block.correlation is not None
            or not distribution.is_lattice
            or not hasattr(distribution.source, "pmf")
        ):
            return None
        middle = float(distribution.quantile(np.array([0.5]))[0])
        half = min(int(200 * distribution.deviation) + 200, MOST_POINTS // 2)
        steps = np.arange(-half, half + 1.0)
        weights = distribution.source.pmf(middle + steps)
        if weights.sum() < 1 - 1e-6:
            return None
        self._require_moment(0, _share(steps, weights, self._order, abs(steps) > half / 2))
        kept = weights > 1e-200
        return Sample(middle + steps[kept, None], weights[kept] / weights[kept].sum())

    def _gauss(self) -> Sample | None:
        count, distributions = max(self._order // 2 + 1, 2), self.block.distributions
        if self.block.correlation is None:
            return _gauss_rule(distributions[0], count)
        if (
            not all(distribution.is_normal for distribution in distributions)
            or count**self.block.dimension > tuning.GRID_POINTS
        ):
            return None
        scores, weights = _hermite(count)
        rule = tensor([Sample(scores[:, None], weights / weights.sum())] * self.block.dimension)
        correlated = rule.values @ self.block.factor.T
        means, deviations = np.array(
            [(distribution.mean, distribution.deviation) for distribution in distributions]
        ).T
        return Sample(means + deviations * correlated, rule.weights)

    def _needed_reach(self, k: int) -> float:
        distribution, order = self.block.distributions[k], self._orders[k]
        reach, share = tolerances.NORMAL_REACHES[0], 0.0
        if family(distribution) != "numerical" and order <= 8:
            return reach
        for wider in tolerances.NORMAL_REACHES:
            scores, weights = trapezoid(wider, 4 * int(wider))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values = distribution.from_normal(scores)
            # Many quantile functions give out in the far tails: they turn infinite, or stay put.
            heavier = (
                values[-4:] if values[-1] - distribution.mean > distribution.mean - values[0] else values[:4]
            )
            if wider > reach and not (np.isfinite(values).all() and (np.diff(heavier) > 0).all()):
                break
            reach, share = wider, _share(values - distribution.mean, weights, order, abs(scores) > wider - 1)
            if share < tolerances.NEGLIGIBLE_TAIL:
                break
        if family(distribution) == "numerical":
            self._require_moment(k, share)
        return reach

    def _require_moment(self, k: int, tail_share: float) -> None:
        # Every distribution has a variance; that was checked when the case was compiled.
        if self._orders[k] > 2 and not tail_share < tolerances.DIVERGENT_TAIL:
            raise InputError(
                f"the projection needs the moment of order {self._orders[k]} of '{self.names[k]}', which "
                f"for {self.block.distributions[k]} is infinite or lies too far in the tails; "
                "lower its degree with method.input_degrees, or use a distribution with lighter tails"
            )


def joint_rule(parts: Sequence[Quadrature], polynomial: bool) -> Sample:
    """A rule for independent blocks together; its columns are their inputs, block after block."""
    if polynomial:
        rules = [part.for_polynomials for part in parts]
        if len(rules) == 1 or math.prod(map(len, rules)) <= tuning.GRID_POINTS:
            return tensor(rules)
        rules = [part.condensed() for part in parts]
        if math.prod(map(len, rules)) <= tuning.GRID_POINTS:
            return tensor(rules)
    listed = [part.outcomes for part in parts if part.outcomes is not None]
    continuous = [part for part in parts if part.outcomes is None]
    outcomes = math.prod(map(len, listed))
    if not continuous and (outcomes <= tuning.GRID_POINTS or len(parts) == 1):
        return tensor(listed)
    if (
        len(parts) == 1
        and parts[0].block.correlation is None
        and not parts[0].block.distributions[0].is_lattice
    ):
        return parts[0].along_score(tuning.LINE_POINTS)
    if continuous and (grid := _normal_grid(continuous, tuning.GRID_POINTS // outcomes)) is not None:
        rule = tensor([*listed, Sample(_from_normal(continuous, grid.values), grid.weights)])
        is_continuous = [part.outcomes is None for part in parts for _ in part.block.inputs]
        return Sample(rule.values[:, np.argsort(np.argsort(is_continuous, kind="stable"))], rule.weights)
    scores = _sobol_scores(sum(part.block.dimension for part in parts))
    rule = Sample.equally_likely(_from_normal(parts, scores))
    inputs = [pair for part in parts for pair in zip(part.names, part.block.distributions, strict=True)]
    for (name, distribution), variance in zip(inputs, rule.values.var(axis=0), strict=True):
        if (
            abs(variance - distribution.deviation**2)
            > tolerances.SOBOL_VARIANCE_ERROR * distribution.deviation**2 + 1e-20
        ):
            raise InputError(
                f"uncertain['{name}']: the tails of {distribution} are too heavy to integrate it "
                f"together with {len(inputs) - 1} other inputs; truncate it, or use method=benders"
            )
    return rule


def _calibrated(rule: Sample, distributions: Sequence[Distribution]) -> Sample:
    """Reweighted to the exact means and variances, which a grid misses where a quantile jumps."""
    if all(distribution.is_normal for distribution in distributions):
        return rule
    standard = standardised(rule.values, distributions)
    squares = [distribution.deviation > 0 for distribution in distributions]
    errors = np.column_stack([standard, standard[:, squares] ** 2 - 1])
    step = np.linalg.lstsq((errors.T * rule.weights) @ errors, rule.weights @ errors, rcond=1e-12)[0]
    weights = rule.weights * (1 - errors @ step)
    return Sample(rule.values, weights / weights.sum()) if (weights > 0).all() else rule


def _from_normal(parts: Sequence[Quadrature], scores: Floats) -> Floats:
    columns = np.split(scores, np.cumsum([part.block.dimension for part in parts])[:-1], axis=1)
    return np.vstack([part.from_normal(own).T for part, own in zip(parts, columns, strict=True)]).T


def _normal_grid(parts: Sequence[Quadrature], most_points: int) -> Sample | None:
    """The trapezoid rule in the normal scores, unless so few points would make it too coarse."""
    dimension, reach = sum(part.block.dimension for part in parts), max(part.reach for part in parts)
    count = min(
        int(most_points ** (1 / dimension)), tuning.LINE_POINTS if dimension == 1 else tuning.PLANE_POINTS
    )
    # An even count keeps a point off the median, where kinks and steps like to sit.
    count -= count % 2
    if count * tolerances.WIDEST_SCORE_STEP < 2 * reach:
        return None
    scores, weights = trapezoid(reach, count)
    grid = tensor([Sample(scores[:, None], weights)] * dimension)
    inside = np.linalg.norm(grid.values, axis=1) <= reach
    # Turned at random, so that no kink or step runs along the grid and its errors cancel.
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension, dimension))).Q
    return Sample(grid.values[inside] @ rotation, grid.weights[inside] / grid.weights[inside].sum())


def tensor(rules: Sequence[Sample]) -> Sample:
    values, weights = rules[0].values, rules[0].weights
    for rule in rules[1:]:
        values = np.hstack([np.repeat(values, len(rule), axis=0), np.tile(rule.values, (len(weights), 1))])
        weights = np.outer(weights, rule.weights).ravel()
    return Sample(values, weights)


def _share(deviations: Floats, weights: Floats, order: int, outer: Mask) -> float:
    """The part of a moment that the `outer` points hold; in logarithms, as its terms overflow."""
    with np.errstate(all="ignore"):
        logarithms = np.log(weights) + max(order, 2) * np.log(abs(deviations))
        terms = np.exp(logarithms - logarithms.max())
    return float(terms[outer].sum() / terms.sum())


def _gauss_rule(distribution: Distribution, count: int) -> Sample | None:
    name = family(distribution)
    if name == "numerical":
        return None
    source = distribution.source
    low, high = source.support() if hasattr(source, "support") else (source.lower[0], source.upper[0])
    with np.errstate(all="ignore"):
        if name == "Hermite":
            points, weights = _hermite(count)
        elif name == "Legendre":
            points, weights = special.roots_legendre(count)
        elif name == "Laguerre":
            points, weights = special.roots_genlaguerre(
                count, ((distribution.mean - low) / distribution.deviation) ** 2 - 1
            )
        else:
            share = (distribution.mean - low) / (high - low)
            total = share * (1 - share) * ((high - low) / distribution.deviation) ** 2 - 1
            points, weights = special.roots_jacobi(count, (1 - share) * total - 1, share * total - 1)
        weights = weights / weights.sum()
    if not np.isfinite(weights).all():  # those of a very narrow gamma or beta distribution overflow
        return None
    points = points - weights @ points
    return Sample(
        (distribution.mean + distribution.deviation * points / math.sqrt(weights @ points**2))[:, None],
        weights,
    )


def _sobol_scores(dimension: int) -> Floats:
    """Antithetic and whitened, so the scores' moments up to the third are exact."""
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(dimension, rng=0).random(tuning.SOBOL_POINTS // 2).clip(1e-12, 1 - 1e-12))
    half = np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))) @ half.T
    return np.hstack([half, -half]).T  # column by column, as they are read
