"""Hydra reads and merges each choice of config files once in a test process, and not in every test.

Commands in a process of their own use Hydra as it is.
"""

import contextlib
import pickle
import re
from pathlib import Path

import hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.override_parser.overrides_parser import OverridesParser

# Hydra applies these last, to the merged files.
SETTING = re.compile(r"[+~]*(?!hydra\.)(\w+(\.\w+)+|out|ranks|seed|cores|library|time_budget_s)=")


def install():
    compose, pickled = hydra.compose, {}

    def remembered(name, overrides, **options):
        settings = [override for override in overrides if SETTING.match(override)]
        choices = [override for override in overrides if override not in settings]
        key = repr([name, list(map(_by_content, choices)), options])
        with contextlib.suppress(Exception):
            if key not in pickled:
                pickled[key] = pickle.dumps(compose(name, choices, **options))
            tree, parsed = pickle.loads(pickled[key]), OverridesParser.create().parse_overrides(settings)
            ConfigLoaderImpl._apply_overrides_to_config(parsed, tree)
            return tree
        # So that an error is exactly the one that a user gets.
        return compose(name, overrides, **options)

    hydra.compose = remembered


def _by_content(override):
    """The search path by what its folders hold, since each test has folders of its own."""
    folders = [Path(name) for name in re.findall(r"file://([^'\"]+)", override)]
    if not (override.startswith("hydra.searchpath=") and folders and all(map(Path.is_dir, folders))):
        return override
    return [
        {str(file.relative_to(folder)): file.read_bytes() for file in sorted(folder.rglob("*.yaml"))}
        for folder in folders
    ]
