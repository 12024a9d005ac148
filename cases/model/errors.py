"""The one exception that stands for a user's mistake."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The commands show it without a traceback, and exit with status 2.

    Args:
        message: names the file, the field and the cause, and if it can, the remedy.
    """


def suggestion(name: str, known: Iterable[str]) -> str:
    """A "did you mean" clause to append to a message, or nothing when no name is close."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""


def unknown(what: str, name: str, known: Iterable[str], prefix: str = "") -> InputError:
    """The error for a name that is not among `known`, with the closest one or else all of them."""
    names = sorted(known)
    close = suggestion(name, names).replace("'", f"'{prefix}", 1)
    choices = f"; choose from {', '.join(names)}" if names else "; there are none to choose from"
    return InputError(f"unknown {what} '{prefix}{name}'{close or choices}")
