"""Two configurations, head to head: how many instances each solves, and their times where both do."""

import statistics
from dataclasses import dataclass

from bench.console import counted
from bench.report.instances import SHORTEST_S, UNPROVEN, Attempt, Instances, best_of
from bench.report.markup import Table, Value
from bench.report.numbers import MISSING, number

BEST_PEER = "the best peer"


@dataclass(frozen=True)
class Duel:
    """`pairs` are the attempts of `own` and of `rival`, on each instance that both have run."""

    own: str
    rival: str
    pairs: list[tuple[Attempt, Attempt]]
    names: tuple[str, str]  # of the two, for people

    @property
    def solved(self) -> tuple[int, int]:
        return sum(own.solved for own, _ in self.pairs), sum(rival.solved for _, rival in self.pairs)

    @property
    def ratios(self) -> dict[str, float]:
        """The rival's time over its own, by instance. Only a solved instance has a time."""
        return {
            own.instance: max(rival.seconds or 0, SHORTEST_S) / max(own.seconds or 0, SHORTEST_S)
            for own, rival in self.pairs
            if own.solved and rival.solved
        }

    @property
    def ratio(self) -> float | None:
        return statistics.geometric_mean(self.ratios.values()) if self.ratios else None

    def speed(self) -> str:
        """The ratio, as a sentence."""
        if (ratio := self.ratio) is None:
            return "No instance is solved by both, so their times are not compared."
        lead = f"{number(max(ratio, 1 / ratio), 2)} times {'faster' if ratio >= 1 else 'slower'}"
        shared = counted(len(self.ratios), "instance")
        mean = " in the geometric mean" * (len(self.ratios) > 1)
        return f"On the {shared} that both solve, {self.names[0]} is {lead}{mean}."


def duel(instances: Instances, own: str, rival: str) -> Duel:
    pairs = []
    for name in instances.names:
        ran = {each.contender: each for each in instances.on(name)}
        mine = ran.get(own)
        theirs = [ran[each] for each in (instances.peers if rival == BEST_PEER else [rival]) if each in ran]
        if mine and mine.records and theirs and all(each.records for each in theirs):
            pairs.append((mine, best_of(theirs)))
    return Duel(own, rival, pairs, (instances.name_of(own), instances.name_of(rival)))


def against_best_peer(instances: Instances) -> list[Duel]:
    """Of each configuration that is no peer, and seeks a proof. The best of one peer goes by its name."""
    peers = instances.peers
    rival = peers[0] if len(peers) == 1 else BEST_PEER
    found = (duel(instances, own, rival) for own in instances.contenders if peers and own not in peers)
    return [each for each in found if any(own.result != UNPROVEN for own, _ in each.pairs)]


def duels(instances: Instances) -> list[Duel]:
    """Against the peers; in a study without any, of the leader against the others."""
    if found := against_best_peer(instances):
        rivals = instances.peers if len(instances.peers) > 1 else []
        return [each for best in found for each in (best, *(duel(instances, best.own, r) for r in rivals))]
    ranked = [each.contender for each in instances.standings]
    is_led = ranked and instances.standings[0].solved
    return [duel(instances, ranked[0], rival) for rival in ranked[1:]] if is_led else []


def head_to_head(instances: Instances) -> Table | None:
    rows = []
    data: list[dict[str, Value]] = []
    for each in duels(instances):
        ratios, (own, rival) = list(each.ratios.values()), each.solved
        least, most = min(ratios, default=None), max(ratios, default=None)
        faster = sum(ratio > 1 for ratio in ratios)
        spread = f"{number(least, 2)} to {number(most, 2)}" if len(ratios) > 1 else MISSING
        counts = [f"{own} and {rival} of {len(each.pairs)}", str(len(ratios)), str(faster)]
        rows.append([*each.names, *counts, number(each.ratio, 2), spread])
        facts: dict[str, Value] = {"label": each.own, "rival": each.rival, "instances": len(each.pairs)}
        facts |= {"solved": own, "rival_solved": rival, "both_solved": len(ratios), "faster": faster}
        data.append(facts | {"ratio": each.ratio, "least_ratio": least, "greatest_ratio": most})
    note = (
        "The ratio is the rival's time over the configuration's own: its geometric mean and its range, over "
        "the instances that both solve. A run that was stopped enters the counts alone."
    )
    header = ["Configuration", "Rival", "They solve", "Both", "Faster on", "Ratio", "Range"]
    return Table("head_to_head", "Head to head", note, header, rows, data, 2) if rows else None
