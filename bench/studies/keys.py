"""The key that decides whether a run is already done."""

import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.runs.artefacts import file_name
from bench.studies import storage
from bench.studies.code import OWN_PACKAGES
from bench.studies.records import RunConfig


def run_key(method: str, role: str, config: RunConfig, data: str, code: str) -> str:
    text = json.dumps([role, _by_value(storage.plain(config)), data, code], sort_keys=True)
    return f"{file_name(method)}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def _by_value(node: Any) -> Any:
    """So that 2 and 2.0 give one key, as they give one label."""
    if isinstance(node, dict):
        return {name: _by_value(item) for name, item in node.items()}
    if isinstance(node, list):
        return [_by_value(item) for item in node]
    return int(node) if isinstance(node, float) and node.is_integer() else node


@functools.cache
def source_digest() -> str:
    """Of every case and method that comes with this installation."""
    root = Path(__file__).parents[2]
    files = [path for name in OWN_PACKAGES for path in (root / name).rglob("*.py")]
    contents = {path.relative_to(root).as_posix(): path.read_bytes() for path in files}
    return digest({name: hashlib.sha256(content).hexdigest() for name, content in contents.items()})


def digest(parts: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
