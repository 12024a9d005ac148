"""The recourse policy: every variable as a polynomial of the uncertain inputs."""

import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases import InputError
from cases.model.arrays import Floats, Indices, Mask
from cases.model.errors import suggestion
from cases.model.files import replacing_chosen
from cases.model.stages import Stages
from methods.interface import tuning
from methods.pce.polynomials import Polynomials, Recurrences

FORMAT, FORMAT_VERSION = "stochbench.pce.policy", 1


@dataclass(frozen=True)
class SobolIndices:
    """Shares of a variable's variance, by input name. Inputs that depend on each other share a tuple key.

    Args:
        first_order: the share that an input explains alone.
        total: the share of all modes that hold the input.
    """

    first_order: dict[str | tuple[str, ...], float]
    total: dict[str | tuple[str, ...], float]


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialPolicy:
    """Every variable as a polynomial of the uncertain inputs. `PCE` and `load_policy` make one.

    Variables and inputs go by their Pyomo names, such as "sold[wheat]". Values are not clipped to bounds.

    Args:
        input_names: the uncertain inputs, in the order in which `values` takes them.
        variable_names: the variables, the first stage first, in the order in which `values` gives them.
        coefficients: variables × modes, in an orthonormal basis whose first mode is the constant 1.
        _polynomials: that basis.
        _blocks: a number for each input; inputs with different numbers are independent.
        _stages: of the variables and inputs. A file without them is of two stages.
    """

    input_names: Sequence[str]
    variable_names: Sequence[str]
    coefficients: Floats
    _polynomials: Polynomials
    _blocks: Indices
    _stages: Stages | None = None

    def __repr__(self) -> str:
        variables, modes = self.coefficients.shape
        return f"PolynomialPolicy({variables} variables, {len(self.input_names)} inputs, {modes} modes)"

    def values(self, inputs: Floats | Mapping[str, Any]) -> Floats:
        """All variables at one realisation, or draws × variables at many.

        Args:
            inputs: an array in the order of `input_names`, with a row for each draw if there are many; or a
                dict of numbers or arrays by input name; or a table with those columns.
        """
        return self._modes(inputs) @ self.coefficients.T

    def value(self, name: str, inputs: Floats | Mapping[str, Any]) -> Floats:
        """One variable at one realisation, or at each of many.

        Args:
            name: the variable's, or the Pyomo variable itself.
            inputs: as in `values`.
        """
        return self._modes(inputs) @ self._expansion(name)

    def at(self, inputs: Floats | Mapping[str, Any]) -> dict[str, Any]:
        """All variables by name: a number each at one realisation, or an array at many.

        Args:
            inputs: as in `values`.
        """
        values = self.values(inputs).T
        return dict(zip(self.variable_names, values.tolist() if values.ndim == 1 else values, strict=True))

    def decide(
        self, stage: int, observed: Floats | Mapping[str, Any], decided: Floats | None = None
    ) -> Floats:
        """One stage's variables, in the order of `variable_names`, on one path or on each of many.

        Args:
            stage: from 0, which observes nothing.
            observed: as the inputs of `values`. Those of later stages are not read, and a dict may omit them.
            decided: the earlier stages' variables, NaN for the others. The rule does not react to them.
        """
        stages = self._stages or self._two_stages(decided)
        if not (isinstance(stage, int | np.integer) and 0 <= stage < stages.count):
            raise InputError(f"the policy has the stages 0 to {stages.count - 1}, not {stage!r}")
        return self._modes(observed, stages.inputs <= stage) @ self.coefficients[stages.decided(stage)].T

    def mean(self, name: str) -> float:
        """A variable's expected value, exactly from its coefficients.

        Args:
            name: the variable's, or the Pyomo variable itself.
        """
        return float(self._expansion(name)[0])

    def variance(self, name: str) -> float:
        """A variable's variance, exactly from its coefficients.

        Args:
            name: the variable's, or the Pyomo variable itself.
        """
        return float(np.sum(self._expansion(name)[1:] ** 2))

    def sobol(self, name: str) -> SobolIndices:
        """A variable's first-order and total Sobol indices; all zero if it does not vary.

        Args:
            name: the variable's, or the Pyomo variable itself.
        """
        shares = self._expansion(name)[1:] ** 2 / (self.variance(name) or 1.0)
        present = self._polynomials.exponents[1:] > 0
        indices = SobolIndices({}, {})
        for block in dict.fromkeys(self._blocks.tolist()):
            inside = self._blocks == block
            names = tuple(self.input_names[i] for i in np.flatnonzero(inside).tolist())
            key = names if len(names) > 1 else names[0]
            indices.first_order[key] = float(shares[~present[:, ~inside].any(axis=1)].sum())
            indices.total[key] = float(shares[present[:, inside].any(axis=1)].sum())
        return indices

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as NumPy's .npz, without pickle. A failed write spoils no older file.

        Args:
            path: the file's exact name; no suffix is added.
        """
        polynomials, mixing = self._polynomials, self._polynomials.mixing.tocoo()
        stages: dict[str, Any] = {}
        if self._stages:
            stages = {"variable_stages": self._stages.columns, "input_stages": self._stages.inputs}
        with replacing_chosen(Path(path)) as partial, partial.open("wb") as file:
            (np.savez_compressed if self.coefficients.size <= tuning.COMPRESSED_COEFFICIENTS else np.savez)(
                file,
                format=FORMAT,
                format_version=FORMAT_VERSION,
                input_names=np.array(list(self.input_names), dtype=str),
                variable_names=np.array(list(self.variable_names), dtype=str),
                coefficients=self.coefficients,
                blocks=self._blocks,
                centres=polynomials.recurrences.centres,
                norms=polynomials.recurrences.norms,
                exponents=polynomials.exponents,
                mixing_positions=np.array(mixing.coords),
                mixing_values=mixing.data,
                **stages,
            )

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.variable_names)}

    def _two_stages(self, decided: Floats | None) -> Stages:
        if decided is None:
            raise InputError("this policy was stored without its stages, so it needs `decided` to tell them")
        is_open = np.isnan(np.atleast_2d(decided)).all(axis=0)
        return Stages(np.where(is_open, 1, 0), np.ones(len(self.input_names), dtype=int))

    def _expansion(self, name: Any) -> Floats:
        name = getattr(name, "name", name)  # a Pyomo Var will do
        if name not in self._position:
            member = next((known for known in self._position if known.startswith(f"{name}[")), None)
            hint = (
                f"; name one member, such as '{member}'" if member else suggestion(str(name), self._position)
            )
            raise InputError(f"the policy has no variable named '{name}'{hint}")
        return self.coefficients[self._position[name]]

    def _modes(self, inputs: Any, is_known: Mask | bool = True) -> Floats:
        """Inputs that are not known stand at their means, on which no earlier mode depends."""
        names = self.input_names
        needed = compress(names, np.broadcast_to(is_known, len(names)))
        if hasattr(inputs, "keys"):  # a dict, or a pandas table
            for name in list(inputs.keys()):
                if name not in names:
                    raise InputError(f"the policy has no input named '{name}'{suggestion(str(name), names)}")
            if missing := [name for name in needed if name not in inputs]:
                raise InputError(f"the policy also needs a value for {', '.join(missing)}")
        try:
            if hasattr(inputs, "keys"):
                inputs = np.transpose(np.broadcast_arrays(*(inputs.get(name, np.nan) for name in names)))
            draws = np.atleast_1d(np.asarray(inputs, dtype=float))
        except (TypeError, ValueError):
            raise InputError("the policy's inputs must be numbers, or equally long arrays of them") from None
        if draws.ndim > 2 or draws.shape[-1] != len(names):
            raise InputError(
                f"the policy takes {len(names)} inputs a draw, in the order of its input_names, "
                f"not an array of shape {draws.shape}"
            )
        means = self._polynomials.recurrences.centres[:, 0]
        modes = self._polynomials.at(np.where(is_known, np.atleast_2d(draws), means))
        return modes if draws.ndim == 2 else modes[0]


def load_policy(path: str | os.PathLike[str]) -> PolynomialPolicy:
    """Read what `policy.save` wrote. It needs neither the case nor a solver.

    Args:
        path: the .npz file. One that is missing, damaged or of a newer format raises InputError.
    """
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        if str(arrays["format"]) != FORMAT:
            raise ValueError
        version = int(arrays["format_version"])
        if version <= FORMAT_VERSION:
            return _from_arrays(arrays)
    except OSError as error:
        raise InputError(f"{path}: cannot read the policy: {error.strerror or error}") from None
    except (ValueError, TypeError, LookupError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: this is not a policy that stochbench saved, or it is damaged") from None
    raise InputError(f"{path}: the policy has format version {version}; reading it needs a newer stochbench")


def _from_arrays(arrays: dict[str, Any]) -> PolynomialPolicy:
    inputs, variables = arrays["input_names"].tolist(), arrays["variable_names"].tolist()
    exponents, coefficients = arrays["exponents"], arrays["coefficients"]
    modes = len(exponents)
    if coefficients.shape != (len(variables), modes) or exponents.shape != (modes, len(inputs)):
        raise ValueError
    mixing = sp.csr_array((arrays["mixing_values"], tuple(arrays["mixing_positions"])), shape=(modes, modes))
    polynomials = Polynomials(Recurrences(arrays["centres"], arrays["norms"]), exponents, mixing)
    stages = Stages(arrays["variable_stages"], arrays["input_stages"]) if "input_stages" in arrays else None
    if stages and (stages.columns.shape, stages.inputs.shape) != ((len(variables),), (len(inputs),)):
        raise ValueError
    return PolynomialPolicy(inputs, variables, coefficients, polynomials, arrays["blocks"], stages)
