"""Packages in which each file is one method, so that adding a file adds a method."""

from importlib import import_module
from os import listdir
from types import ModuleType
from typing import Any


def names_in(package: ModuleType) -> list[str]:
    """Without importing any of them."""
    files = (file for folder in package.__path__ for file in listdir(folder))
    return sorted(file[:-3] for file in files if file.endswith(".py") and file[0].isalpha())


def methods_in(package: ModuleType) -> dict[str, Any]:
    """Each module's `METHOD` by the module's name, in the order of their `rank`."""
    found = {name: import_module(f"{package.__name__}.{name}").METHOD for name in names_in(package)}
    return dict(sorted(found.items(), key=lambda item: item[1].rank))
