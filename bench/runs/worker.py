"""The process of one run: `python -P -m bench.runs.worker JOB_FILE RANKS`, once for each rank."""

import contextlib
import faulthandler
import gc
import math
import os
import sys
import time
import traceback
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.config import targets
from bench.errors import describe
from bench.runs import artefacts, machine, messages, mpi
from bench.runs.messages import Channel, Job
from bench.runs.phases import Phases
from bench.studies import records
from cases.model.errors import InputError

if TYPE_CHECKING:
    from cases import Problem
    from methods import Solution

LIBRARIES = ("numpy", "scipy", "pyomo", "chaospy", "mpi4py")
PEER_LIBRARIES = ("mpi-sppy", "pyscipopt")  # which only a child process loads
PROGRESS_INTERVAL_S = 0.1
# How long a failed rank waits to be stopped by the parent, which by then has surely read its message.
ABORT_AFTER_S = 30


class Worker:
    def __init__(self, channel: Channel, job: Job, world: Any) -> None:
        self.channel, self.job, self.world = channel, job, world
        self.leads = world is None or world.rank == 0
        self.phases = Phases()
        self.notes: list[str] = []
        self.tables: Callable[..., Any] | None = None
        self._last_progress = 0.0

    def run(self) -> None:
        from methods import Context
        from methods.interface.parallel import SingleRank

        config = self.job.config
        method, solver = targets.build_method(config.method), targets.build_solver(config.solver)
        if self.leads:
            solver.start()
        problem = self.prepare(solver.versions()) if self.leads else None
        if self.world is not None:
            if not self.leads:
                # Nearly every law needs it, and now this rank has nothing else to do.
                import scipy.stats  # noqa: F401
            with self.phases("broadcast"):
                problem = mpi.share(self.world, problem)
        assert problem is not None
        gc.freeze()
        gc.enable()

        communicator = SingleRank() if self.world is None else self.world.Dup()
        context = Context(config.seed, solver, communicator, self.progress, self.phases)
        self.progress("solving")
        with self.phases("solve"):
            method.check(problem, context)
            solution = method.solve(problem, context)
        with self.phases("save"):
            answer = self.answer(problem, solution) if self.leads else {}
            answer["unbiased_bound"] = bool(method.unbiased_bound)
        usage = self.usage()
        if self.leads:
            self.channel.send(
                messages.FIELDS, **answer, **usage, notes=self.notes, phases=self.phases.labelled
            )

    def prepare(self, solver_versions: dict[str, str]) -> "Problem":
        """Build the case, and report what a record needs of it even if the solve then dies."""
        self.progress("importing")
        targets.locate(self.job.config.case.get("_target_"), "case")
        import cases.compiler.matrices  # noqa: F401

        gc.freeze()  # so that the collection below looks at the model alone
        self.progress("building the model")
        with self.phases("build"):
            case = targets.build_case(self.job.config.case)
        self.progress("compiling")
        with self.phases("compile"):
            problem = case.compile()
            data = problem.fingerprint()
            if self.job.data not in ("", data) and not self.is_rounded_otherwise(problem):
                raise RuntimeError(
                    "the case's data differ from when the study was planned; run the sweep again, and "
                    "if the case draws random numbers, seed them"
                )
            self.notes, self.tables = targets.notes(case, problem), case.tables
            self.channel.send(
                messages.FIELDS,
                sense=problem.sense,
                groups={name: [problem.column_names[i] for i in at] for name, at in problem.groups.items()},
                units=case.units,
                labels=dict(case.labels),
                network=case.network,
                notes=self.notes,
                versions={"data": data, "solver": solver_versions},
            )
            # The Pyomo model would otherwise count towards the method's memory.
            del case
            gc.collect()
        return problem

    def is_rounded_otherwise(self, problem: "Problem") -> bool:
        from bench.studies import fingerprints

        return fingerprints.is_among(Path(self.job.folder), problem, [self.job.data])

    def answer(self, problem: "Problem", solution: "Solution") -> dict[str, Any]:
        first_stage = _checked_first_stage(problem, solution)
        objective, bound = solution.objective, solution.bound
        gap = None if objective is None or bound is None else abs(objective - bound) / max(abs(objective), 1)
        status = str(solution.status)
        answer: dict[str, Any] = {
            "status": status,
            "message": solution.message or ("" if status == records.OPTIMAL else status.replace("_", " ")),
            "objective": objective,
            "bound": bound,
            "gap": gap,
            "first_stage": first_stage,
            "outputs": {name: float(value) for name, value in solution.outputs.items()},
            "details": solution.details,
            "trace": [self.dated(step) for step in solution.trace],
        }
        folder = records.artefact_folder(Path(self.job.folder), self.job.key)
        if solution.policy is not None:
            answer["policy"] = self.saved("policy", artefacts.save_policy, folder, solution.policy)
        if (tables := self.tables) is not None and first_stage:
            outputs = dict(solution.outputs)
            names = self.saved("tables", lambda: artefacts.save_tables(folder, tables(first_stage, outputs)))
            answer["tables"] = names or []
        return answer

    def dated(self, step: Any) -> Any:
        """A step of the trace, with the seconds that the run had worked until then."""
        if not hasattr(step, "_made"):
            return step
        fields = {name: getattr(step, name) for name in ("iteration", "bound", "incumbent")}
        return {**fields, "seconds": self.phases.worked_until(step._made)}

    def saved(self, what: str, save: Callable[..., Any], *arguments: Any) -> Any:
        """A full disk fails the run, so that it is done again. A plug-in's fault must not lose the answer."""
        try:
            return save(*arguments)
        except (OSError, MemoryError):
            raise
        except Exception as error:
            traceback.print_exc()
            self.notes.append(f"the {what} could not be saved: {describe(error)}")
            return None

    def usage(self) -> dict[str, Any]:
        by_rank = [(machine.own_cpu_s(), machine.own_peak_memory_mb())]
        if self.world is not None:
            mpi.rest_until_all_arrive(self.world)
            by_rank = self.world.allgather(by_rank[0])
        return {
            "cpu_s": sum(cpu for cpu, _ in by_rank),
            "peak_memory_mb": sum(memory for _, memory in by_rank),
            "versions": {"libraries": _library_versions()},
        }

    def progress(self, text: str, done: int | None = None, total: int | None = None) -> None:
        if not (self.leads and self.job.progress):
            return
        if done is None or time.monotonic() - self._last_progress > PROGRESS_INTERVAL_S:
            self._last_progress = time.monotonic()
            self.channel.send(messages.PROGRESS, text=text, done=done, total=total)


def _library_versions() -> dict[str, str]:
    found = {name: getattr(sys.modules[name], "__version__", "") for name in LIBRARIES if name in sys.modules}
    for name in PEER_LIBRARIES if "methods.peers" in sys.modules else ():
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _checked_first_stage(problem: "Problem", solution: "Solution") -> dict[str, float]:
    from methods import Solution, Status

    if not isinstance(solution, Solution):
        raise TypeError(f"the method returned a {type(solution).__name__}, not a Solution")
    size = problem.first_stage_size
    values = [] if solution.first_stage is None else [float(value) for value in solution.first_stage]
    solved = Status(solution.status) is Status.OPTIMAL
    if len(values) != size and (values or solved):
        raise ValueError(f"the method returned {len(values)} first-stage values, but the case has {size}")
    if solved and (solution.objective is None or not all(map(math.isfinite, [solution.objective, *values]))):
        raise ValueError(
            "the method calls its answer optimal, but its objective or first stage is not finite"
        )
    return dict(zip(problem.column_names[: len(values)], values, strict=True))


def _job(channel: Channel, path: Path, world: Any) -> Job:
    """Only rank 0 reads the file, which other nodes may not see yet."""
    if world is None:
        return Job.read(path)
    job = None
    if world.rank == 0:
        job = Job.read(path)
        with targets.entered(Path(job.folder), job.origin):
            if not targets.build_method(job.config.method).parallel:
                # The parent starts again with one rank. It is told here so that it need not import methods.
                channel.send(messages.NOT_PARALLEL)
                _await_stop(world)
    return mpi.share(world, job)


def _await_stop(world: Any) -> None:
    time.sleep(ABORT_AFTER_S)
    world.Abort(1)


def _report(channel: Channel, error: BaseException, world: Any) -> None:
    if isinstance(error, InputError):
        status, message = records.REFUSED, str(error)
    else:
        with contextlib.suppress(OSError):
            traceback.print_exc()
        status = records.MEMORY_LIMIT if isinstance(error, MemoryError) else records.FAILED
        message = ("" if world is None else f"rank {world.rank}: ") + describe(error)
    # Short, so that the lines of ranks that fail together are not mixed.
    channel.send(messages.FIELDS, status=status, message=message[:2000], aborted=True)


def main(job_file: str, ranks: int) -> None:
    # Here too, before any library loads, since a launcher need not pass the environment on.
    os.environ.update(machine.ONE_THREAD)
    channel, world = Channel(), None
    faulthandler.enable()
    # Imports and model building make millions of objects and no garbage; collecting only slows them.
    gc.disable()
    try:
        world = mpi.join(ranks) if ranks > 1 else None
        job = _job(channel, Path(job_file), world)
        with targets.entered(Path(job.folder), job.origin):
            worker = Worker(channel, job, world)
            with worker.phases.imports_set_aside():
                worker.run()
    except BaseException as error:
        try:
            _report(channel, error, world)
            if world is not None:
                _await_stop(world)
        finally:
            # A normal exit would wait in MPI_Finalize for ranks that wait for this one.
            os._exit(1)
    gc.freeze()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
