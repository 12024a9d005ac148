"""How good each run's answer is. The names exported here are public."""

from pathlib import Path

from bench.scores.settings import Scoring

__all__ = ["Scoring", "score_study"]


def score_study(folder: Path | str, cores: int = 1) -> list[str]:
    """Compute the scores that the study in `folder` lacks, and store them in its `scores` folder.

    This runs the case's code and unpickles the stored policies, so score only folders that you trust.

    Args:
        folder: the `out` folder of a sweep or of single runs. Its study's `scoring` section sets the draws.
        cores: how many processes score at once.

    Returns:
        A message for each score that could not be computed. The others are stored all the same.
    """
    # Imported here so that checking a config loads no method.
    from bench.scores.schedule import fill_in_scores

    return fill_in_scores(Path(folder), cores)
