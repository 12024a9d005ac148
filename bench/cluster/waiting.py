"""Why a study's jobs have not started, in SLURM's word and ours."""

import re

from bench import console
from bench.cluster.batches import is_report
from bench.cluster.scheduler import QueuedJob

_AGAIN = "and submit again"
# By SLURM's reason. Waiting does not help with these.
_STUCK = {
    r"PartitionTimeLimit|.*MaxWall.*": f"it asks for more time than is allowed; lower it or change the "
    f"partition, {_AGAIN}",
    r"Partition(Config|NodeLimit)|BadConstraints|.*Max(Cpu|Node|Mem)\w*PerJob.*": "the partition cannot "
    f"give the time, cores or memory asked for; change them or the partition, {_AGAIN}",
    r"Partition(Down|Inactive)": f"the partition is closed; wait, or choose another {_AGAIN}",
    r"Invalid(Account|QOS)|(Account|QOS)NotAllowed": f"change cluster.account or the QOS, {_AGAIN}",
    r"JobHeld.*|.*requeued.held": "it is held until `scontrol release`",
    r"DependencyNeverSatisfied": f"cancel it {_AGAIN}",
}
_PASSING = {
    r"Priority|Resources|Nodes required.*": "it waits its turn",
    r"Dependency": "it waits for other jobs to end",
    r"JobArrayTaskLimit": "cluster.max_running holds it back",
    r"BeginTime": "its start time has not come, as for two minutes after a task is queued again",
    r"ReqNodeNotAvail.*": "nodes are down or reserved, as before maintenance; a shorter time may fit",
    r"(Assoc|QOS).*": "your other jobs, or your group's, fill a limit",
}


def describe(jobs: list[QueuedJob], only_stuck: bool = False) -> list[str]:
    """A line for the tasks of each job that share a state and a reason."""
    groups: dict[tuple[str, bool, str], list[QueuedJob]] = {}
    for job in sorted(jobs, key=lambda job: int(job.job_id)):
        groups.setdefault((job.job_id, job.pending, job.reason * job.pending), []).append(job)
    meanings = _STUCK if only_stuck else _STUCK | _PASSING
    lines = []
    for (job_id, pending, reason), alike in groups.items():
        meaning = next((text for pattern, text in meanings.items() if re.fullmatch(pattern, reason)), "")
        what = "scores and report" if is_report(alike[0]) else console.counted(len(alike), "task")
        line = f"job {job_id} ({what}) is {'pending' if pending else 'running'} in {alike[0].partition}"
        if meaning or not only_stuck:
            lines.append(": ".join(filter(None, [line, reason * (reason != "None"), meaning])))
    return lines
