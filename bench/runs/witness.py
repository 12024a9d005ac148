"""Which samples a method works with, so that its objective can be checked on the same outcomes.

They go to a file: there they add nothing to the method's memory, and outlive its process.
"""

import contextlib
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cases import Sample
from cases.model.tree import ScenarioTree
from methods.evaluation.claims import Evidence
from methods.interface.risk import Risk
from methods.interface.sample_method import SampleMethod
from methods.subproblems.oracle import Oracle

# Past either, the outcomes count as unknown: the method's time must not go into noting them.
MOST_SAMPLES, MOST_BYTES = 64, 200_000_000
_OVERFLOW = "overflow"


class Witness:
    """Notes each distinct sample of a problem with `inputs` inputs. Without a `path`, only in `digests`."""

    def __init__(self, path: Path | None, inputs: int) -> None:
        self._path, self._inputs = path, inputs
        self.digests: dict[int, set[Risk | None]] = {}  # with the risks of its solves; None before any
        self._bytes, self._is_complete = 0, True

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """The hooks are set from outside, so that no method has to report anything."""

        def made(is_ours: bool, sample: Sample, *_: Any, **__: Any) -> None:
            if not is_ours:
                self._note(sample, None)

        def asked(is_ours: bool, oracle: Oracle, *_: Any, **__: Any) -> None:
            if not is_ours:
                self._note(oracle.sample, Risk())

        def solved(_: bool, method: SampleMethod, problem: Any, sample: Sample) -> None:
            self._note(sample, method.risk)

        def grown(_: bool, tree: ScenarioTree, *__: Any, **___: Any) -> None:
            # With two stages its leaves are a sample like any other.
            if tree.process.count > 2 and not tree.is_exact:
                self.give_up()

        with (
            _followed(ScenarioTree, "__init__", grown),
            _followed(Sample, "__init__", made),
            _followed(Oracle, "__init__", asked),
            _followed(SampleMethod, "check_sample", solved),
        ):
            yield

    def _note(self, sample: Sample, risk: Risk | None) -> None:
        if not self._is_complete:
            return
        try:
            values, weights = (np.ascontiguousarray(a, dtype=float) for a in (sample.values, sample.weights))
        except (TypeError, ValueError):
            return
        is_whole = weights.ndim == 1 and values.shape == (len(weights), self._inputs)
        if not (is_whole and abs(weights.sum() - 1) <= 1e-6 and np.isfinite(values).all()):
            return
        digest = zlib.crc32(values.data, zlib.crc32(weights.data)) if values.size else len(weights)
        is_new = digest not in self.digests
        self._bytes += values.nbytes * is_new
        if (is_new and len(self.digests) == MOST_SAMPLES) or self._bytes > MOST_BYTES:
            self.give_up()
        elif risk not in self.digests.setdefault(digest, set()):
            self.digests[digest].add(risk)
            self._append((digest, risk, (values, weights) if is_new else None))

    def give_up(self) -> None:
        """The method has samples that are not in the file."""
        self._is_complete = False
        self._append(_OVERFLOW)

    def _append(self, entry: Any) -> None:
        if self._path is not None:
            with self._path.open("ab") as file:
                pickle.dump(entry, file, protocol=5)


@contextlib.contextmanager
def _followed(owner: type, name: str, hook: Callable[..., None]) -> Iterator[None]:
    """Calls `hook` after the method, and tells it first whether a built-in method was the caller."""
    usual = getattr(owner, name)

    def followed(*arguments: Any, **keywords: Any) -> None:
        usual(*arguments, **keywords)
        hook(sys._getframe(1).f_globals.get("__name__", "").startswith("methods."), *arguments, **keywords)

    setattr(owner, name, followed)
    try:
        yield
    finally:
        setattr(owner, name, usual)


def read_evidence(path: Path) -> Evidence:
    samples: dict[int, Sample] = {}
    solves: dict[int, None] = {}
    risks: dict[Risk, None] = {}
    is_complete = True
    # A kill may have cut the last entry short, before the method could use that sample.
    with contextlib.suppress(FileNotFoundError, EOFError, pickle.UnpicklingError), path.open("rb") as file:
        while (entry := pickle.load(file)) != _OVERFLOW:
            digest, risk, arrays = entry
            if arrays is not None:
                samples[digest] = Sample(*arrays)
            if risk is not None:
                solves[digest] = risks[risk] = None
        is_complete = False
    made = [sample for digest, sample in samples.items() if digest not in solves]
    return Evidence([samples[digest] for digest in solves], made, list(risks), is_complete)
