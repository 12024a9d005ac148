"""The `_target_` of a case or method that `compare` was given as an object."""

import pickle
import sys
from pathlib import Path
from typing import Any

from cases.model.errors import InputError
from cases.model.logs import logging_guarded

# The config key that names the object. It tells objects apart in keys, and stands in no label.
OBJECT = "_object_"


def load(_object_: str, **settings: Any) -> Any:
    """Call a stored class or function with `settings`. A stored instance has them already."""
    # The plug-in folders are on the path, so no key depends on where the results lie.
    name = f"{_object_}.pkl"
    path = next((path for folder in sys.path if (path := Path(folder, name)).is_file()), None)
    if path is None:
        raise InputError(f"{name} is missing from the study's conf folder; call compare() again")
    with logging_guarded():
        is_factory, stored = pickle.loads(path.read_bytes())
    if is_factory:
        return stored(**settings)
    for key, value in settings.items():
        if not hasattr(stored, key) or getattr(stored, key) != value:
            raise InputError(
                f"cannot set {key} of a {type(stored).__name__} that is already built; "
                "give compare() its class or the function that builds it"
            )
    return stored
