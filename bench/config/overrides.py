"""Command-line overrides, read by Hydra's parser."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from cases.model.errors import InputError

MOST_RUNS = 100_000


@dataclass(frozen=True)
class Override:
    """`prefix` is Hydra's "+", "++" or "~". `values` are in Hydra's syntax; a sweep has several."""

    key: str
    values: tuple[str, ...]
    prefix: str = ""

    @classmethod
    def setting(cls, key: str, values: Iterable[Any], prefix: str = "") -> "Override":
        return cls(key, tuple(map(_written, values)), prefix)

    @classmethod
    def literal(cls, key: str, values: Iterable[Any], prefix: str = "") -> "Override":
        """For values in which `${` is text."""
        return cls.setting(key, map(_escaped, values), prefix)

    def __str__(self) -> str:
        return self.prefix + self.key + (f"={','.join(self.values)}" if self.values else "")

    @property
    def section(self) -> str:
        return self.key.partition(".")[0]

    def each(self) -> list["Override"]:
        return [Override(self.key, (value,), self.prefix) for value in self.values] or [self]


def parse(arguments: Sequence[str]) -> list[Override]:
    """Of two overrides of one key, the later counts."""
    overrides = [_parse(argument) for argument in arguments]
    return list({override.key: override for override in overrides}.values())


def combinations(overrides: Sequence[Override]) -> Iterator[list[Override]]:
    return map(list, itertools.product(*(override.each() for override in overrides)))


def _parse(argument: str) -> Override:
    match = re.fullmatch(r"(\+{0,2}|~)([\w.-]+)(?:=(.*))?", argument, re.DOTALL)
    if match is None or (match[3] is None and match[1] != "~"):
        raise InputError(f"cannot read '{argument}': an override is KEY=VALUE, such as method=benders")
    prefix, key, text = match.groups()
    if text is None:
        return Override(key, (), prefix)
    if text.startswith("~/"):
        text = os.path.expanduser(text)
    # Downloaded files have names that Hydra's grammar refuses or splits, such as "Preise (1).csv".
    names_a_file = os.path.exists(text) and not re.fullmatch(r"[\w./-]*", text, re.ASCII)
    is_folder_name = key == "out" and text not in ("", "null") and not re.search(r"^['\"]|\$\{", text)
    if names_a_file or is_folder_name:
        return Override.literal(key, [text], prefix)
    try:
        parsed = OverridesParser.create().parse_override(f"{key}={text}")
    except HydraException as error:
        if not re.search(r"^['\"\[{]|^\w+\(|\$\{|,", text):
            return Override.setting(key, [text], prefix)
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"cannot read '{argument}': {cause}; to give plain text, write \"{key}='TEXT'\""
        ) from None
    if not parsed.is_sweep_override():
        return Override(key, (text,), prefix)
    if not parsed.is_discrete_sweep():
        raise InputError(f"'{argument}': sweep a comma list or range(start, stop, step)")
    try:
        values = tuple(itertools.islice(parsed.sweep_string_iterator(), MOST_RUNS + 1))
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"cannot read '{argument}': {error}") from None
    if not 0 < len(values) <= MOST_RUNS:
        raise InputError(f"'{argument}' must give from 1 to {MOST_RUNS:,} values")
    return Override(key, values, prefix)


def as_yaml(config: dict[str, Any]) -> str:
    """A config file that gives just these values."""
    return OmegaConf.to_yaml(_escaped(config))


def _escaped(value: Any) -> Any:
    """So that OmegaConf reads no interpolation in it."""
    if isinstance(value, list):
        return list(map(_escaped, value))
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _written(value: Any) -> str:
    if isinstance(value, str):
        return QuotedString(value, Quote.single).with_quotes()
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_written(item)}" for key, item in value.items()) + "}"
    return "null" if value is None else str(value)
