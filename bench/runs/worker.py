"""The process of one run: `python -P -m bench.runs.worker JOB_FILE RANKS [watched]`, once for each rank."""

import contextlib
import faulthandler
import gc
import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.config import targets
from bench.errors import describe
from bench.runs import artefacts, incumbents, machine, memory, messages, mpi, usage
from bench.runs.messages import Channel, Job
from bench.runs.phases import Phases
from bench.studies import records, storage
from cases.model.errors import InputError

if TYPE_CHECKING:
    from cases import Problem
    from methods import Context, Method, Solution
    from methods.solvers import Solver

LIBRARIES = ("numpy", "scipy", "pyomo", "chaospy", "mpi4py")
PEER_LIBRARIES = ("mpi-sppy", "pyscipopt")  # which only a child process loads
PROGRESS_INTERVAL_S = 0.1
# How long a failed rank waits to be stopped by the parent, which by then has surely read its message.
ABORT_AFTER_S = 30
SAME_DECISION = 1e-9  # relative: scaling a decision and back may round it


class Worker:
    def __init__(self, channel: Channel, job: Job, world: Any) -> None:
        self.channel, self.job, self.world = channel, job, world
        self.leads = world is None or world.rank == 0
        self.phases = Phases()
        self.notes: list[str] = []
        self.tables: Callable[..., Any] | None = None
        self.operation: Callable[..., Any] | None = None
        self.folder = records.artefact_folder(Path(job.folder), job.key)
        self.deadline = math.inf  # while the method solves
        self._last_progress, self._fingerprint = 0.0, ""

    def run(self) -> None:
        config = self.job.config
        method, solver = targets.build_method(config.method), targets.build_solver(config.solver)
        if self.leads:
            solver.start()
        problem = self.prepare(solver.versions()) if self.leads else None
        # Nearly every distribution needs it, and a budget should not go into loading it.
        import scipy.stats  # noqa: F401

        from bench.runs import witness  # noqa: F401

        if self.world is not None:
            with self.phases("broadcast"):
                problem = mpi.share(self.world, problem)
        assert problem is not None
        gc.freeze()
        gc.enable()
        answer = self.job.answer or self.solve(method, problem, solver)
        solver = solver.without_options()
        if self.leads and messages.is_checked(answer):
            self.check(method, problem, solver, answer)
        if self.job.is_single and self.operation:
            self.describe_operation(problem, solver, answer)
        if self.world is not None:
            mpi.rest_until_all_arrive(self.world)

    def solve(self, method: "Method", problem: "Problem", solver: "Solver") -> dict[str, Any]:
        """Sends the record's last fields, and returns them."""
        from bench.runs.witness import Witness
        from methods import Context
        from methods.interface.parallel import SingleRank

        communicator = SingleRank() if self.world is None else self.world.Dup()
        context = Context(self.job.config.seed, solver, communicator, self.progress, self.phases)
        witness = Witness(
            self.folder / messages.SAMPLES_FILE if self.leads else None, len(problem.uncertainty)
        )
        self.progress("solving")
        with self.phases("solve"):
            method.check(problem, context)
        context = self.start_clock(method, problem, context)
        with self.phases("solve"), witness.watching():
            solution = method.solve(problem, context)
        is_late, self.deadline = time.monotonic() > self.deadline, math.inf
        if self.world is not None:
            # Until every rank has returned, the method is still at work.
            mpi.rest_until_all_arrive(self.world)
            if not set().union(*self.world.allgather(witness.digests)) <= set(witness.digests):
                witness.give_up()
        answer: dict[str, Any] = {}
        if self.leads:
            self.channel.send(messages.RETURNED)
            with self.phases("save"):
                answer = storage.plain(self.answer(problem, solution, is_late))
        used = self.usage()
        if hasattr(method, "source_files"):
            # An external program ran beside this process, perhaps too briefly to be seen from outside.
            both = machine.peak_memory_mb("self") + solution.details.get("program_memory_mb", 0)
            used["peak_memory_mb"] = max(used["peak_memory_mb"], both)
        if self.leads:
            self.channel.send(
                messages.ANSWER, **answer, **used, notes=self.notes, phases=self.phases.labelled
            )
        return dict.fromkeys(messages.CHECKED_FIELDS) | answer | {"work_s": self.phases.worked()}

    def start_clock(self, method: "Method", problem: "Problem", context: "Context") -> "Context":
        names, budget = problem.column_names[: problem.first_stage_size], self.job.config.time_budget_s
        if self.world is not None:
            mpi.rest_until_all_arrive(self.world)
        # Taken first, so that the parent's deadline, which it counts from the message, is not the earlier.
        deadline = self.deadline = time.monotonic() + (budget or math.inf)
        if self.leads:
            self.channel.send(
                messages.SOLVING,
                names=names,
                phases=self.phases.labelled,
                peak_memory_mb=machine.own_peak_memory_mb(),
                unbiased_bound=bool(method.unbiased_bound),
                versions={"libraries": _library_versions()},
            )
        path = self.folder / incumbents.FILE if self.leads else None
        keep = incumbents.Incumbents(path, len(names), deadline, self.phases.worked)

        def incumbent(first_stage: Any, objective: float | None = None, bound: float | None = None) -> None:
            keep(_in_order(first_stage, names), objective, bound)

        return replace(context, deadline=deadline, incumbent=incumbent)

    def check(self, method: "Method", problem: "Problem", solver: "Solver", answer: dict[str, Any]) -> None:
        from bench.runs import checking
        from methods import Context

        # A method that has changed the problem in place is checked by a new process.
        if problem.fingerprint() == self._fingerprint:
            self.progress("checking the answer")
            context = Context(solver=solver).within(messages.check_allowance_s(answer["work_s"]))
            settings, samples = self.job.config.method, self.folder / messages.SAMPLES_FILE
            self.channel.send(
                messages.VERDICT, **checking.verdict(problem, method, settings, answer, samples, context)
            )

    def describe_operation(self, problem: "Problem", solver: "Solver", answer: dict[str, Any]) -> None:
        from bench.scores.operation_table import of_single_run

        has_decision = answer["status"] == records.OPTIMAL or records.is_whole(answer["first_stage"])
        if problem.later_stages:
            has_decision = answer["policy_digest"] is not None
        if self.operation and has_decision and problem.fingerprint() == self._fingerprint:
            self.progress("describing the operation")
            tables, notes = of_single_run(self.folder, problem, self.operation, answer, solver)
            self.channel.send(messages.OPERATION, tables=tables, notes=notes)

    def prepare(self, solver_versions: dict[str, str]) -> "Problem":
        """Build the case, and report what a record needs of it even if the solve then dies."""
        self.progress("importing")
        targets.locate(self.job.config.case.get("_target_"), "case")
        gc.freeze()  # so that the collection below looks at the model alone
        self.progress("building the model")
        with self.phases("build"):
            case = targets.build_case(self.job.config.case)
        self.progress("compiling")
        with self.phases("compile"):
            problem = case.compile()
            data = self._fingerprint = problem.fingerprint()
            if self.job.data not in ("", data) and not self.is_rounded_otherwise(problem):
                raise RuntimeError(
                    "the case's data differ from when the study was planned; run the sweep again, and "
                    "if the case draws random numbers, seed them"
                )
            self.notes, self.tables = targets.notes(case, problem), case.tables
            self.operation = case.operation
            self.channel.send(
                messages.FIELDS,
                sense=problem.sense,
                inputs=len(problem.uncertainty.names),
                stages=problem.later_stages and problem.stages.count,
                groups={name: [problem.column_names[i] for i in at] for name, at in problem.groups.items()},
                units=case.units,
                labels=dict(case.labels),
                network=case.network,
                has_operation=case.operation is not None,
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

    def answer(self, problem: "Problem", solution: "Solution", is_late: bool) -> dict[str, Any]:
        """The record's fields. The last incumbent stands in for a decision that is late or absent."""
        names, budget = problem.column_names[: problem.first_stage_size], self.job.config.time_budget_s
        last = incumbents.last_answer(self.folder / incumbents.FILE, names)
        # A policy cannot be handed in early, so it counts if it comes within the grace after the deadline.
        has_policy = problem.later_stages and getattr(solution, "policy", None) is not None
        if is_late and budget and not has_policy:
            message = incumbents.budget_spent(budget, bool(last), bool(problem.later_stages))
            answer = {"status": records.TIME_LIMIT, "message": message, "first_stage": {}, **last}
            if not _has_decision(solution, answer["first_stage"]):
                return answer
        else:
            answer = self.own_answer(problem, solution)
            if not (records.is_whole(answer["first_stage"]) or answer["status"] in records.WITHOUT_ANSWER):
                answer |= last
            answer["trace"] = answer["trace"] or last.get("trace", [])
            if is_late and budget:
                answer |= {"status": records.TIME_LIMIT, "message": incumbents.budget_spent(budget, True)}
        outputs = {name: float(value) for name, value in solution.outputs.items()}
        answer |= {"outputs": outputs, "details": solution.details}
        if solution.policy is not None:
            answer |= self.saved("policy", artefacts.save_policy, self.folder, solution.policy) or {}
        if "policy" in answer and hasattr(solution.policy, "save"):
            own = self.saved("policy", artefacts.save_own_file, self.folder, solution.policy)
            answer["policy"] = own or answer["policy"]
        first_stage, lacks_outputs = answer["first_stage"], problem.outputs.names and not outputs
        if (tables := self.tables) and first_stage and not (lacks_outputs and answer.get("from_incumbent")):
            saved = self.saved(
                "tables", lambda: artefacts.save_tables(self.folder, tables(first_stage, outputs))
            )
            answer["tables"] = saved or []
        return answer

    def own_answer(self, problem: "Problem", solution: "Solution") -> dict[str, Any]:
        first_stage = _checked_first_stage(problem, solution)
        status = str(solution.status)
        return {
            "status": status,
            "message": solution.message or ("" if status == records.OPTIMAL else status.replace("_", " ")),
            "objective": solution.objective,
            "bound": solution.bound,
            "gap": records.gap(solution.objective, solution.bound),
            "first_stage": first_stage,
            "trace": [self.dated(step) for step in solution.trace],
        }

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
        by_rank = [(machine.own_cpu_s(), machine.own_peak_memory_mb(), machine.host())]
        if self.world is not None:
            mpi.rest_until_all_arrive(self.world)
            by_rank = self.world.allgather(by_rank[0])
        cpu_s, memory_mb, hosts = zip(*by_rank, strict=True)
        return {
            "cpu_s": sum(cpu_s),
            "peak_memory_mb": sum(memory_mb),
            "hosts": set(hosts),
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


def _in_order(decision: Any, names: Sequence[str]) -> Any:
    """A decision with labels, such as a Series, is matched with the first stage by them."""
    from cases.model import labels

    if not (names and labels.is_labelled(type(decision))):
        return decision
    try:
        return labels.vector("the method's decision", decision, names)
    except InputError as error:
        # A fault of the method, which must not read as its refusal of the case.
        raise ValueError(str(error)) from None


def _has_decision(solution: Any, first_stage: dict[str, float]) -> bool:
    """Whether it is a Solution with this decision, or like it with none."""
    import numpy as np

    from methods import Solution

    if not isinstance(solution, Solution):
        return False
    own = np.zeros(0) if solution.first_stage is None else solution.first_stage
    own, other = _in_order(own, list(first_stage)), list(first_stage.values())
    return np.shape(own) == np.shape(other) and np.allclose(own, other, SAME_DECISION, SAME_DECISION)


def _checked_first_stage(problem: "Problem", solution: "Solution") -> dict[str, float]:
    from methods import Solution, Status

    if not isinstance(solution, Solution):
        raise TypeError(f"the method returned a {type(solution).__name__}, not a Solution")
    size = problem.first_stage_size
    given = _in_order(solution.first_stage, problem.column_names[:size])
    values = [] if given is None else [float(value) for value in given]
    solved = Status(solution.status) in (Status.OPTIMAL, Status.STATISTICAL)
    if len(values) != size and (values or solved):
        raise ValueError(f"the method returned {len(values)} first-stage values, but the case has {size}")
    if solved and solution.objective is None:
        raise ValueError(
            f"the method calls its answer {solution.status}, but gives no objective; give the one that it "
            "expects, or return a decision that is not costed with Status.ITERATION_LIMIT"
        )
    if solved and not all(map(math.isfinite, [solution.objective or 0, *values])):
        raise ValueError(
            f"the method calls its answer {solution.status}, but its objective or first stage is not finite"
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


def _report(channel: Channel, error: BaseException, world: Any, is_late: bool) -> None:
    from methods.interface.status import Stop

    is_orderly = isinstance(error, Stop) and error.status not in (records.OPTIMAL, records.STATISTICAL)
    if isinstance(error, InputError):
        status, message = records.REFUSED, str(error)
    elif isinstance(error, Stop) and is_orderly:
        status, message = str(error.status), error.message or str(error.status).replace("_", " ")
    else:
        with contextlib.suppress(OSError):
            traceback.print_exc()
        status = records.MEMORY_LIMIT if isinstance(error, MemoryError) else records.FAILED
        message = ("" if world is None else f"rank {world.rank}: ") + describe(error)
    ending = {"is_orderly": is_orderly, "is_late": is_late}
    used = {"cpu_s": machine.own_cpu_s(), "peak_memory_mb": machine.own_peak_memory_mb()}
    # Short, so that the lines of ranks that fail together are not mixed.
    channel.send(messages.ABORTED, status=status, message=message[:2000], **ending, **used)


def main(job_file: str, ranks: int, is_watched: bool = False) -> None:
    # Here too, before any library loads, since a launcher need not pass the environment on.
    os.environ.update(machine.ONE_THREAD)
    if is_watched:
        usage.start_watcher(Path(job_file).parent)
    memory.volunteer()
    channel, world, worker = Channel(), None, None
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
            _report(channel, error, world, is_late=worker is not None and time.monotonic() > worker.deadline)
            if world is not None:
                _await_stop(world)
        finally:
            # A normal exit would wait in MPI_Finalize for ranks that wait for this one.
            os._exit(1)
    gc.freeze()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), messages.WATCHED in sys.argv[3:])
