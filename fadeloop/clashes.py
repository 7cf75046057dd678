"""Finds a user's file or folder that Python would import in place of one of our packages.

It imports none of those packages, since that would run the user's file.
"""

import os
import sys
import warnings
from importlib.util import find_spec

_PACKAGES = (
    "runtime",
    "actuator_node",
    "channel_emulator",
    "control_design",
    "controller_node",
    "plant_drivers",
)
_INSTALLED_IN = os.path.dirname(os.path.dirname(__file__))


def what_hides(package: str) -> str | None:
    """The file or folder that takes the name of this package of ours, if any does."""
    if package in sys.modules:
        found: str | None = getattr(sys.modules[package], "__file__", None)
    else:
        found = spec.origin if (spec := find_spec(package)) else None
    ours = os.path.join(_INSTALLED_IN, package, "__init__.py")
    if not found or not os.path.exists(ours) or os.path.realpath(found) == os.path.realpath(ours):
        return None
    return os.path.dirname(found) if os.path.basename(found) == "__init__.py" else found


def report_clashes() -> None:
    """Report users' files that hide our packages: ImportError for `runtime`, which all need, and else a warning."""
    for package in _PACKAGES:
        if theirs := what_hides(package):
            message = (
                f"{theirs} hides fadeloop's own package `{package}`. "
                f"Rename it, for example to my_{os.path.basename(theirs)}."
            )
            if package == "runtime":
                raise ImportError(message, name=package, path=theirs)
            warnings.warn(message, stacklevel=1)


def search_working_folder_last() -> None:
    """Move the working folder to the end of `sys.path` if it hides a package of ours, as under `python -m`."""
    if any(map(what_hides, _PACKAGES)) and sys.path[0] == os.getcwd():
        sys.path.append(sys.path.pop(0))
