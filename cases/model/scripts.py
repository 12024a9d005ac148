"""Running a user's Python file, with its faults reported by file and line."""

import contextlib
import os
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from cases.model import limits
from cases.model.errors import InputError, suggestion
from cases.model.logs import logging_guarded

T = TypeVar("T")

MODULE = "_stochbench_case"


class Misuse(Exception):
    """The file runs, but is not what a case needs. The message names the place."""


def run_script(file: Path, use: Callable[[types.ModuleType], T]) -> T:
    """Run the file in its own folder, and return what `use` makes of it there."""
    code = _compile(file)

    def run(working_folder: Path) -> T:
        # What the file prints must not mix with a record on standard output.
        with (
            contextlib.chdir(working_folder),
            contextlib.redirect_stdout(sys.stderr),
            logging_guarded(),
            _script(file) as module,
        ):
            exec(code, vars(module))
            return use(module)

    try:
        try:
            return run(file.parent)
        except Exception as error:
            # The script was written for `python folder/model.py`, and finds its data from here.
            if isinstance(error, Misuse) or not _names_a_path_from_here(error, file.parent):
                raise
            return run(Path.cwd())
    except Misuse as error:
        raise InputError(str(error)) from None
    except (Exception, SystemExit) as error:
        raise InputError(_describe(error, file)) from error


def _names_a_path_from_here(error: Exception, folder: Path) -> bool:
    """Whether it is about a file that `folder` lacks. Pyomo, for one, names the file only in its message."""
    if isinstance(error, FileNotFoundError) and isinstance(error.filename, str):
        return os.path.exists(error.filename)
    quoted, words = re.findall(r"['\"]([^'\"]+)['\"]", str(error)), str(error).split()
    paths = (text for text in [*quoted, *words] if re.search(r"\w[./\\]\w|^\./", text))
    return any(os.path.exists(path) and not os.path.exists(folder / path) for path in paths)


def _compile(file: Path) -> types.CodeType:
    try:
        limits.require_within(file.stat().st_size, limits.FILE_BYTES, f"{file}: bytes", "move its data out")
        return compile(file.read_bytes(), str(file), "exec", dont_inherit=True)
    except FileNotFoundError:
        scripts = (script.name for script in file.parent.glob("*.py"))
        raise InputError(f"case.path: {file} does not exist{suggestion(file.name, scripts)}") from None
    except OSError as error:
        raise InputError(f"case.path: {file} cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except (SyntaxError, ValueError) as error:
        raise InputError(_describe(error, file)) from None


@contextlib.contextmanager
def _script(file: Path) -> Iterator[types.ModuleType]:
    """A module that can import its siblings, which are then forgotten: another case's may be named alike."""
    module = types.ModuleType(MODULE)
    module.__file__ = str(file)
    search_path, argv, loaded = sys.path[:], sys.argv, set(sys.modules)
    sys.modules[MODULE], sys.argv = module, [str(file)]
    sys.path.insert(0, str(file.parent))
    try:
        yield module
    finally:
        new = set(sys.modules) - loaded
        siblings = {name for name in new if "." not in name and _lies_in(sys.modules[name], file.parent)}
        for name in new:
            if name.partition(".")[0] in siblings - {"bench", "methods"}:
                del sys.modules[name]
        sys.modules.pop(MODULE, None)
        sys.path[:], sys.argv = search_path, argv


def _lies_in(module: types.ModuleType, folder: Path) -> bool:
    spec = getattr(module, "__spec__", None)
    places = (spec.submodule_search_locations or [spec.origin]) if spec else []
    return any(place and Path(place).parent == folder for place in places)


def _describe(error: BaseException, file: Path) -> str:
    """The cause, at the innermost line that the user wrote."""
    if isinstance(error, SyntaxError):
        line = f", line {error.lineno}" if error.lineno else ""
        advice = "; save it as UTF-8" if "null bytes" in error.msg else ""
        return f"{error.filename or file}{line}: {type(error).__name__}: {error.msg}{advice}"
    own = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename == str(file) or _is_sibling(Path(frame.filename), file.parent)
    ]
    place = f"{own[-1].filename}, line {own[-1].lineno}" if own else str(file)
    if isinstance(error, SystemExit):
        return f"{place}: it exits with {error.code!r}; put script code under `if __name__ == '__main__':`"
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{place}: {kind}{error}".rstrip(": ")


def _is_sibling(source: Path, folder: Path) -> bool:
    libraries = (Path(__file__).parents[1], Path(os.__file__).parent)
    is_library = "site-packages" in source.parts or any(map(source.is_relative_to, libraries))
    return source.is_relative_to(folder) and not is_library
