"""Finds the class that a text like "my_module:MyTracker" names."""

import importlib
import sys
import sysconfig
import traceback
from pathlib import Path
from typing import Any

from hil.errors import InputError, suggest

_BENCH = [Path(__file__).parents[1] / package for package in ("hil", "emulators", "estimators", "scenarios")]


def _is_library(filename: str) -> bool:
    return "site-packages" in filename or filename.startswith(
        ("<", sysconfig.get_path("stdlib"), sysconfig.get_path("scripts"))
    )


def where_raised(error: BaseException) -> str:
    """An unexpected exception in one line, with the place that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not _is_library(frame.filename)]
    # The innermost frame of a user's own code is the one that they can mend.
    users = [frame for frame in outside if not any(map(Path(frame.filename).is_relative_to, _BENCH))]
    place = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in (users or outside or frames)[-1:])
    return f"{type(error).__name__}: {error}{'' if isinstance(error, SyntaxError) else place}"


def import_extra(module: str, extra: str) -> Any:
    """A module that one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        line = f'pip install ".[{extra}]"'
        raise InputError(
            f"this needs {module}, which is not installed. In the hil-bench checkout, run: {line}"
        ) from error


def search_in(folder: Path) -> None:
    """Let users' modules be imported from `folder` and the working directory, after all that is installed."""
    sys.path += [str(place) for place in dict.fromkeys((folder, Path.cwd())) if str(place) not in sys.path]
    importlib.invalidate_caches()


def import_class(reference: str, folder: Path | None = None) -> Any:
    """With a `folder`, the module may also lie there or in the working directory."""
    module_name, _, class_name = reference.partition(":")
    if not (class_name.isidentifier() and all(part.isidentifier() for part in module_name.split("."))):
        raise InputError(f"'{reference}' should look like my_module:MyClass")
    if module_name.endswith(".py"):
        raise InputError(f"name the module without .py: '{module_name[:-3]}:{class_name}'")
    if folder is not None:
        search_in(folder)
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(f"no module '{module_name}' is installed or lies beside the scenario") from error
        raise InputError(f"importing '{module_name}' failed: {where_raised(error)}") from error
    classes = {name: value for name, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        raise InputError(f"'{module_name}' has no class '{class_name}'. {suggest(class_name, classes)}")
    return classes[class_name]
