"""Hydra composes each distinct config once in a test process, and not again for every test's folder."""

import pickle
import re
from pathlib import Path

import hydra

SEARCH_PATH = "hydra.searchpath="


def remembering(compose):
    """Keyed by what the user's folders hold, and not by where they lie. An error is never remembered."""
    pickled = {}

    def remembered(name, overrides, **options):
        key = repr([name, [_by_content(override) for override in overrides], options])
        if key not in pickled:
            pickled[key] = pickle.dumps(compose(name, overrides, **options))
        return pickle.loads(pickled[key])

    return remembered


def _by_content(override):
    folders = [Path(name) for name in re.findall(r"file://([^'\"]+)", override)]
    if not (override.startswith(SEARCH_PATH) and folders and all(map(Path.is_dir, folders))):
        return override
    return [
        {str(file.relative_to(folder)): file.read_bytes() for file in sorted(folder.rglob("*.yaml"))}
        for folder in folders
    ]


def install():
    hydra.compose = remembering(hydra.compose)
