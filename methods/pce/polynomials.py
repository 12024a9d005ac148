"""Polynomials of the inputs, in a form that is stable to evaluate and plain to store."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cases import Sample
from cases.model.arrays import Floats, Indices
from methods.interface import tolerances


@dataclass(frozen=True)
class Recurrences:
    """Each input's own orthonormal polynomials: p[0] = 1, and with the input's value y

    norms[n] · p[n+1] = (y - centres[n]) · p[n] - norms[n-1] · p[n-1].

    So p[1] is the standardised input, and no power of y is ever formed.
    """

    centres: Floats  # inputs × degrees
    norms: Floats

    @classmethod
    def under(cls, rule: Sample, degrees: Indices, width: int) -> "Recurrences":
        """By Stieltjes' procedure, each input up to its degree, padded to `width` degrees."""
        centres, norms = np.zeros((len(degrees), width)), np.ones((len(degrees), width))
        for i, degree in enumerate(degrees):
            values = rule.values[:, i]
            previous, current = np.zeros(len(rule)), np.sqrt(rule.weights)
            for n in range(degree):
                centres[i, n] = values @ current**2
                following = (values - centres[i, n]) * current - (norms[i, n - 1] if n else 0) * previous
                norms[i, n] = np.linalg.norm(following)
                previous, current = current, following / norms[i, n]
        return cls(centres, norms)

    def products(self, exponents: Indices, inputs: Floats) -> Floats:
        """Draws × rows of `exponents`: the product of the inputs' polynomials of those degrees."""
        result = np.ones((len(exponents), len(inputs)))
        for i in np.flatnonzero(exponents.any(axis=0)):
            previous, current = np.zeros(len(inputs)), np.ones(len(inputs))
            for n in range(exponents[:, i].max()):
                following = (inputs[:, i] - self.centres[i, n]) * current - self.norms[i, n - 1] * previous
                previous, current = current, following / self.norms[i, n]
                result[exponents[:, i] == n + 1] *= current
        return result.T


@dataclass(frozen=True)
class Polynomials:
    """An orthonormal basis whose first mode is 1.

    `mixing` makes the products that `exponents` list orthonormal where inputs depend on each other.
    For independent inputs it is the identity.
    """

    recurrences: Recurrences
    exponents: Indices  # modes × inputs
    mixing: sp.csr_array  # modes × products

    def __len__(self) -> int:
        return len(self.exponents)

    def at(self, inputs: Floats) -> Floats:
        """Draws × modes, from draws × inputs."""
        return (self.mixing @ self.recurrences.products(self.exponents, inputs).T).T


def orthonormal(
    rule: Sample, degrees: Indices, total: int, width: int, stages: Indices
) -> tuple[Polynomials, Indices]:
    """One block's polynomials, up to the degree `total` and beyond it in single inputs, by Gram-Schmidt.

    They go by the inputs' `stages` and then by degree, so none holds an input later than its leading term's.
    Each also gets a grade: the least degree of a product that needs it. That is its own degree, unless a
    later input has a part along it.
    """
    recurrences = Recurrences.under(rule, degrees, width)
    if len(degrees) == 1:
        grades = np.arange(degrees[0] + 1)
        return Polynomials(recurrences, grades[:, None], sp.eye_array(len(grades), format="csr")), grades

    span = _Span(rule, recurrences)
    for stage in np.unique(stages):
        known, latest = degrees * (stages <= stage), span.exponents[:1]
        while latest and not span.is_whole:
            latest = [exponent for exponent in _raised(latest, known, total) if span.add(exponent)]
    count, grades = len(span.exponents), span.grades()
    if span.is_whole and np.ptp(stages):  # the products that were not tried may need any polynomial
        grades = np.minimum(grades, 1)
    mixing = sp.csr_array(span.mixing[:count, :count])
    return Polynomials(recurrences, np.array(span.exponents), mixing), grades


class _Span:
    """An orthonormal basis of the products that were added so far."""

    def __init__(self, rule: Sample, recurrences: Recurrences) -> None:
        self._rule, self._recurrences, self._root = rule, recurrences, np.sqrt(rule.weights)
        self.exponents = [np.zeros(rule.values.shape[1], dtype=int)]
        self._values, self.mixing = self._root[None, :], np.ones((1, 1))
        self._degrees = [0]  # each polynomial's highest, which may be that of an earlier term
        self._needs: list[tuple[int, Indices]] = []  # each dependent product's degree and polynomials
        self._is_new: dict[bytes, bool] = {}

    @property
    def is_whole(self) -> bool:
        return len(self.exponents) == len(self._rule)

    def add(self, exponent: Indices) -> bool:
        """Says whether its multiples may be new. Those of a combination of no higher degree are not."""
        if exponent.tobytes() not in self._is_new:
            self._is_new[exponent.tobytes()] = not self.is_whole and self._orthogonalise(exponent)
        return self._is_new[exponent.tobytes()]

    def _orthogonalise(self, exponent: Indices) -> bool:
        count, degree = len(self.exponents), int(exponent.sum())
        if count == len(self._values):
            self._values = np.pad(self._values, ((0, count), (0, 0)))
            self.mixing = np.pad(self.mixing, (0, count))
        values = self._recurrences.products(exponent[None, :], self._rule.values)[:, 0] * self._root
        size, overlap = np.linalg.norm(values), np.zeros(count)
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
            step = self._values[:count] @ values
            values, overlap = values - step @ self._values[:count], overlap + step
        overlap[abs(overlap) <= tolerances.PCE_ROUNDED_ZERO * size] = 0
        norm, parts = np.linalg.norm(values), np.flatnonzero(overlap)
        highest = max((self._degrees[part] for part in parts.tolist()), default=0)
        if norm <= tolerances.DEPENDENT_POLYNOMIAL * size:
            self._needs.append((degree, parts))
            return highest > degree
        self._values[count] = values / norm
        self.mixing[count] = -overlap @ self.mixing[:count] / norm
        self.mixing[count, count] = 1 / norm
        self.exponents.append(exponent)
        self._degrees.append(max(degree, highest))
        return True

    def grades(self) -> Indices:
        grades = np.sum(self.exponents, axis=1)
        for degree, parts in self._needs:
            grades[parts] = np.minimum(grades[parts], degree)
        for mode in reversed(range(len(grades))):
            terms = np.flatnonzero(self.mixing[mode])
            grades[terms] = np.minimum(grades[terms], grades[mode])
        return grades


def _raised(exponents: list[Indices], degrees: Indices, total: int) -> list[Indices]:
    """Each allowed exponent of the next degree once."""
    raised, inputs = {}, np.arange(len(degrees))
    for exponent in exponents:
        degree = exponent.sum()
        for i in inputs[(exponent < degrees) & ((degree < total) | (degree == exponent))]:
            multiple = exponent + (inputs == i)
            raised[multiple.tobytes()] = multiple
    return list(raised.values())
