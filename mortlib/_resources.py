"""Finding the project's own files, and loading its names only when they are used."""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, Literal


def resource(folder: Literal["data", "notebooks"]) -> Path:
    """The folder of our tables or notebooks: inside an installed wheel, or beside a source checkout."""
    package = Path(__file__).parent
    bundled = package / "_bundled" / folder
    return bundled if bundled.is_dir() else package.parent / folder


def lazy_exports(
    package: str, homes: dict[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, given the module that holds each public name.

    The command line must start without waiting for pandas, statsmodels or JAX.
    """

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        # An empty home marks a sub-package.
        module = import_module(f"{package}.{homes[name] or name}")
        value = getattr(module, name) if homes[name] else module
        setattr(sys.modules[package], name, value)
        return value

    return load, lambda: sorted(homes), sorted(homes)
