"""Polynomials of the inputs, in a form that is stable to evaluate and plain to store."""

from collections.abc import Iterator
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


def orthonormal(rule: Sample, degrees: Indices, total: int, width: int) -> Polynomials:
    """One block's polynomials by rising degree: up to `total`, and beyond it in single inputs."""
    recurrences = Recurrences.under(rule, degrees, width)
    if len(degrees) == 1:
        count = degrees[0] + 1
        return Polynomials(recurrences, np.arange(count)[:, None], sp.eye_array(count, format="csr"))

    root = np.sqrt(rule.weights)
    kept, modes, mixing = [np.zeros(len(degrees), dtype=int)], root[None, :], np.ones((1, 1))
    latest = kept[:]
    # A multiple of a dependent product is dependent too, so only those that were kept are raised.
    while latest and len(kept) < len(rule):
        candidates = _raised(latest, degrees, total)
        latest = []
        for exponent in candidates:
            count = len(kept)
            if count == len(rule):
                break
            if count == len(modes):
                modes, mixing = np.pad(modes, ((0, count), (0, 0))), np.pad(mixing, (0, count))
            values = recurrences.products(exponent[None, :], rule.values)[:, 0] * root
            size, overlap = np.linalg.norm(values), np.zeros(count)
            for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
                step = modes[:count] @ values
                values, overlap = values - step @ modes[:count], overlap + step
            norm = np.linalg.norm(values)
            if norm > tolerances.DEPENDENT_POLYNOMIAL * size:
                modes[count] = values / norm
                mixing[count] = -overlap @ mixing[:count] / norm
                mixing[count, count] = 1 / norm
                kept.append(exponent)
                latest.append(exponent)
    return Polynomials(recurrences, np.array(kept), sp.csr_array(mixing[: len(kept), : len(kept)]))


def _raised(exponents: list[Indices], degrees: Indices, total: int) -> Iterator[Indices]:
    """Each allowed exponent of the next degree once, in lexicographic order."""
    for exponent in exponents:
        for i in range(max(np.flatnonzero(exponent), default=0), len(degrees)):
            if exponent[i] < degrees[i] and (exponent.sum() < total or exponent.sum() == exponent[i]):
                yield exponent + (np.arange(len(degrees)) == i)
