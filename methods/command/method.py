"""The method that writes SMPS files, runs a program on them, and reads its answer."""

import os
import signal
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cases import InputError, Problem, Sample, Trait
from methods.command import process, words
from methods.command.answer import WITHOUT_DECISION, Answer, AnswerFile, BadAnswer
from methods.export.smps import write_smps
from methods.interface import tolerances, tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status
from methods.lookahead.policy import LookAheadPolicy

NO_LIMIT_S = 10**9  # since many programs cannot read "inf"


class Command(SampleMethod):
    """Runs a program on a sample as SMPS files, and reads its decision back. No shell sees its arguments.

    The program is given the path of the `.smps` file, and that of a file in which to answer. There it writes
    `NAME VALUE` for each first-stage column, and perhaps `objective VALUE`, `bound VALUE` and `status WORD`.
    The answer is OPTIMAL if it says that the gap is closed; a run checks that as it checks a plug-in.
    With more than two stages, the later ones are decided as by `Rolling`. docs/external.md has the protocol.

    Args:
        command: the program and its arguments, as a list, or as one text with quotes as in a shell. {smps},
            {core}, {time}, {stoch}, {answer}, {seconds}, {seed}, {threads} and {gap} in it are replaced.
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        files: further files that the answer depends on. A study's runs are done again when one changes.
        gap: relative, between the objective and the bound, at which the answer is optimal.
        time_limit_s: then the program is stopped. A run's `time_budget_s` holds too.
        cvar_weight: the files then minimise (1 - weight) · mean + weight · CVaR of the total cost.
        cvar_level: CVaR is the mean of the worst share 1 - level of outcomes.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE, Trait.MULTISTAGE})

    def __init__(
        self,
        command: str | os.PathLike[str] | Sequence[Any],
        scenarios: int | str = 50,
        *,
        files: Sequence[str | os.PathLike[str]] = (),
        gap: float = 1e-4,
        time_limit_s: float | None = None,
        cvar_weight: float = 0.0,
        cvar_level: float = 0.95,
        sampler: str = "lhs",
    ) -> None:
        super().__init__(scenarios, gap, time_limit_s, cvar_weight, cvar_level, sampler)
        self.command, self.files = words.read_words(command), words.texts("method.files", files)
        self.source_files()

    def source_files(self) -> dict[str, Path]:
        """The program, its scripts and `files`, by their names as given. They count in a run's key."""
        for name in self.files:
            if not os.path.isfile(name):
                raise InputError(f"method.files: {name} is no file")
        scripts = [word for word in self.command[1:] if words.is_script(word)]
        others = {name: Path(name).absolute() for name in [*scripts, *self.files]}
        return {self.command[0]: words.program(self.command[0]), **others}

    def check(self, problem: Problem, context: Context) -> None:
        (Method if problem.later_stages else SampleMethod).check(self, problem, context)
        if not problem.first_stage_size:
            raise InputError("Command needs a first stage, which is all that a program's answer holds")

    def solve(self, problem: Problem, context: Context) -> Solution:
        if not problem.later_stages:
            return super().solve(problem, context)
        solution = self._solve(problem, None, context)
        if solution.first_stage is None:
            return solution
        policy = LookAheadPolicy(problem, context, self.scenarios, gap=self.gap)
        return replace(solution, policy=policy)

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        if problem.later_stages:
            raise InputError("with more than two stages, Command solves only a tree of its own")
        self.check_sample(problem, sample)
        return self._solve(problem, sample, context)

    def _solve(self, problem: Problem, sample: Sample | None, context: Context) -> Solution:
        budget = Budget(context, self.time_limit_s)
        context, own_names = budget.context, list(problem.column_names[: problem.first_stage_size])
        with process.scratch_folder() as folder:
            listing, threads = folder / "problem.smps", context.solver.threads
            with context.phase("export"):
                written = write_smps(self, problem, context.seed, listing, sample)
            answers = AnswerFile(folder / "answer.txt", written.first_stage, own_names, context)
            # The program must have ended, and its answer be read, before the deadline.
            spare = min(tuning.SPARE_S, tuning.SPARE_SHARE * context.time_left())
            seconds = min(context.time_left() - spare, NO_LIMIT_S)
            values = {"smps": listing, "core": written.core, "time": written.time, "stoch": written.stoch}
            settings = {
                "seconds": f"{seconds:.3f}",
                "seed": context.seed,
                "threads": threads,
                "gap": self.gap,
            }
            command = words.filled(self.command, {**values, "answer": answers.path, **settings})
            stop_at, kill_at = context.deadline - spare / 2, context.deadline - spare / 4
            with context.phase("program"):
                ending = process.run(command, threads, folder / "log", stop_at, kill_at, answers.look)
            solution = self._ended(ending, answers, is_late=context.time_left() <= spare)
        details = {"program_cpu_s": ending.cpu_s, "program_memory_mb": ending.memory_mb}
        details |= {} if sample is None else {"scenarios": len(sample)}
        return budget.finish(replace(solution, details=details))

    def _ended(self, ending: process.Ending, answers: AnswerFile, is_late: bool) -> Solution:
        name = Path(self.command[0]).name
        answers.look()
        said = f"; it printed: {ending.last_words}" * bool(ending.last_words)
        if ending.was_stopped:
            return _solution(Status.TIME_LIMIT, answers.last, "")
        if ending.code:
            # The run has its last whole answer as an incumbent.
            return Solution(Status.SOLVER_ERROR, message=f"{name} {_death(ending.code)}{said}")
        try:
            answer = answers.read(is_final=True)
        except FileNotFoundError:
            return Solution(
                Status.SOLVER_ERROR, message=f"{name} ended without writing its answer file{said}"
            )
        except (BadAnswer, OSError) as error:
            return Solution(Status.SOLVER_ERROR, message=f"the answer of {name} cannot be used: {error}")
        if answer.status in WITHOUT_DECISION:
            return Solution(Status(answer.status), message=f"{name} says that the problem is {answer.status}")
        if answer.objective is None or answer.bound is None:
            lacks = "gives no objective" if answer.objective is None else "gives no bound"
        else:
            gap = abs(answer.objective - answer.bound)
            if gap <= self.gap * abs(answer.objective) + tolerances.OPTIMALITY:
                return _solution(Status.OPTIMAL, answer, "")
            lacks = f"leaves a gap of {gap:.3g}"
        if is_late:
            return _solution(Status.TIME_LIMIT, answer, f"; {name} {lacks}")
        word = f" says {answer.status[:40]!r} and" * bool(answer.status)
        return _solution(
            Status.ITERATION_LIMIT, answer, f"{name}{word} {lacks}, so its decision is not proven optimal"
        )


def _solution(status: Status, answer: Answer, message: str) -> Solution:
    return Solution(status, answer.objective, answer.decision, answer.bound, message)


def _death(code: int) -> str:
    if code > 0:
        return f"exited with status {code}"
    memory = ", as happens when memory runs out" * (code == -signal.SIGKILL)
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){memory}"
