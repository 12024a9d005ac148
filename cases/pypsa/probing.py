"""Where uncertain inputs stand in a network's model, found by building it with other values.

So no rule of PyPSA's is written a second time here. Inputs are probed together, by group testing: one build
moves each by a step, and a second by its step times its number. An entry that depends on one of them alone
shows which by the ratio of its two changes. Only inputs that meet in an entry need builds of their own.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cases.matrices.layout import Layout, affine, summed
from cases.model import labels
from cases.model.arrays import Floats, Indices, UncertainVector
from cases.model.errors import InputError
from cases.model.uncertainty import Uncertainty
from cases.pypsa.reading import Numbers

ROUNDING = 1e-12  # relative: a smaller change of a number is none
WHOLE = 1e-3  # how far a ratio may lie from an input's number
AFFINE = 1e-7  # relative: how well the slopes must predict the model at other values
Slopes = tuple[Indices, Indices, Floats]  # keys, inputs and values


def probed(
    build: Callable[[Floats], Numbers], uncertainty: Uncertainty, sizes: Sequence[int], place: str
) -> tuple[Layout, Indices, UncertainVector]:
    """The model's numbers as affine functions of the inputs, which come in series of these `sizes`."""
    probe = _Probe(build, uncertainty, place)
    series = np.split(np.arange(len(uncertainty)), np.cumsum(sizes)[:-1])
    slopes = list(probe.slopes([each[probe.steps[each] != 0] for each in series if probe.steps[each].any()]))
    keys, numbers = affine(probe.base.keys, probe.base.values, slopes, len(uncertainty))
    at_mean = numbers.terms @ uncertainty.means
    constant = numbers.constant - at_mean
    constant[abs(constant) < ROUNDING * abs(at_mean)] = 0
    numbers = UncertainVector(constant, numbers.terms)
    if slopes:
        probe.verify(keys, numbers)
    return probe.base.layout, keys, numbers


class _Probe:
    def __init__(self, build: Callable[[Floats], Numbers], uncertainty: Uncertainty, place: str) -> None:
        self.build, self.uncertainty, self.place = build, uncertainty, place
        self.means = uncertainty.means
        self.base = build(self.means)
        # Irregular, so that a sum of several inputs' effects does not look like one input's.
        spread = np.array([distribution.deviation for distribution in uncertainty.distributions])
        self.steps = spread * np.random.default_rng(0).uniform(0.25, 0.5, len(spread))

    def _built(self, values: Floats) -> Numbers:
        found, base = self.build(values), self.base
        if not all(map(np.array_equal, _structure(found), _structure(base))):
            raise self._refusal(
                np.flatnonzero(values != self.means), "which variables and constraints there are"
            )
        return found

    def _refusal(self, inputs: Indices, what: str) -> InputError:
        names = labels.listed([self.uncertainty.names[k] for k in inputs.tolist()], 4)[1:-1]
        return InputError(
            f"{self.place}: {what} must be linear in the uncertain inputs, and {names} change that in "
            "another way. Give such data as scenarios of the network, with set_scenarios()"
        )

    def _changes(self, inputs: Indices, shares: Floats | float) -> tuple[Indices, Floats]:
        values = self.means.copy()
        values[inputs] += shares * self.steps[inputs]
        found = self._built(values)
        return _differences(found.keys, found.values, self.base.keys, self.base.values, ROUNDING)

    def slopes(self, series: list[Indices]) -> Iterator[Slopes]:
        inputs = np.concatenate([np.zeros(0, dtype=int), *series])
        if len(inputs) <= 2:
            for k in inputs.tolist():
                keys, changes = self._changes(np.array([k]), 1.0)
                yield keys, np.full(len(keys), k), changes / self.steps[k]
            return
        keys, changes = self._changes(inputs, 1.0)
        numbered_keys, numbered = self._changes(inputs, 1 + np.arange(len(inputs)) / len(inputs))
        unclear = np.setxor1d(keys, numbered_keys)
        if not len(unclear):
            numbers = (numbered / changes - 1) * len(inputs)
            unclear = keys[abs(numbers - numbers.round().clip(0, len(inputs) - 1)) > WHOLE]
            if not len(unclear):
                own = inputs[numbers.round().astype(int)]
                yield keys, own, changes / self.steps[own]
                return
        if len(series) == 1:
            raise self._refusal(inputs, self.base.layout.describe(unclear[0]))
        yield from self.slopes(series[::2])
        yield from self.slopes(series[1::2])

    def verify(self, keys: Indices, numbers: UncertainVector) -> None:
        """At draws from both halves of each distribution. Just inside them: PyPSA leaves out what is 0."""
        for draw in self.uncertainty.latin_hypercube(2, seed=0).values:
            values = self.means + 0.9 * (draw - self.means)
            if np.array_equal(values, self.means):
                values = self.means - self.steps
            found = self._built(values)
            leeway = abs(numbers.terms) @ (abs(values) + self.steps)
            wrong, errors = _differences(found.keys, found.values, keys, numbers.at(values), AFFINE)
            at = np.searchsorted(keys, wrong).clip(max=len(keys) - 1)
            for k in np.flatnonzero(abs(errors) > AFFINE * leeway[at] * (keys[at] == wrong))[:1]:
                inputs = numbers.terms[at[k : k + 1]].indices
                blamed = inputs if len(inputs) and keys[at[k]] == wrong[k] else np.flatnonzero(self.steps)
                raise self._refusal(blamed, self.base.layout.describe(wrong[k]))


def _structure(numbers: Numbers) -> list[np.ndarray]:
    return [numbers.layout.integer, numbers.layout.senses, numbers.keys[np.isinf(numbers.values)]]


def _differences(
    keys: Indices, values: Floats, other_keys: Indices, others: Floats, tolerance: float
) -> tuple[Indices, Floats]:
    """The keys at which finite numbers differ by more than that share of their size, and by how much."""
    values, others = (np.where(np.isinf(each), 0.0, each) for each in (values, others))
    every, differences = summed([keys, other_keys], [values, -others])
    differs = abs(differences) > tolerance * summed([keys, other_keys], [abs(values), abs(others)])[1]
    return every[differs], differences[differs]
