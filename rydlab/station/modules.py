"""Importing a driver's module so that one beside a station file is that file's own.

Python keeps one module for each name. So the modules of one station's folder at a time are in `sys.modules`, and those
of other folders wait here.
"""

import importlib
import site
import sys
import threading
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

_LOCK = threading.RLock()
_INSTALLED = tuple(Path(folder).resolve() for folder in (sys.prefix, sys.base_prefix, site.getusersitepackages()))
_modules_of: dict[Path, dict[str, ModuleType]] = {}
_added_to_path: list[str] = []


def import_driver(name: str, folder: Path | None) -> ModuleType:
    """Installed packages come first, then the station file's `folder`, then the rest of Python's path."""
    if name.lower().startswith(("rydlab_sim", "rydlab_drivers")):
        return importlib.import_module(name.lower())
    with _LOCK:
        folder = folder.resolve() if folder else None
        _leave_other_folders(folder)
        if folder is None:
            return importlib.import_module(name)
        if str(folder) not in sys.path:
            # It stays, for a driver that imports its neighbours later.
            sys.path.append(str(folder))
            _added_to_path.append(str(folder))
        PathFinder.invalidate_caches()
        is_beside = any(folder.joinpath(*name.split(".")).with_suffix(end).exists() for end in (".py", ""))
        return _import_from(folder, name) if is_beside else importlib.import_module(name)


def _leave_other_folders(folder: Path | None) -> None:
    for other, modules in _modules_of.items():
        for name, module in modules.items():
            if other != folder and sys.modules.get(name) is module and str(other) in _added_to_path:
                del sys.modules[name]
    for entry in [entry for entry in _added_to_path if entry != str(folder)]:
        _added_to_path.remove(entry)
        sys.path[:] = [kept for kept in sys.path if kept != entry]


def _import_from(folder: Path, name: str) -> ModuleType:
    beside = {entry.stem for entry in folder.iterdir() if entry.suffix == ".py" or entry.is_dir()}
    beside = {top for top in beside if not top.startswith(("__", "rydlab"))}

    def namesakes() -> dict[str, ModuleType]:
        return {key: module for key, module in list(sys.modules.items()) if key.partition(".")[0] in beside}

    # The user's script may have imported a module of the same name from elsewhere. It gets that back afterwards.
    displaced = {key: module for key, module in namesakes().items() if _lies_elsewhere(module, folder)}
    before, usual_path = set(sys.modules) - set(displaced), list(sys.path)
    for key in displaced:
        del sys.modules[key]
    sys.modules.update({key: module for key, module in _modules_of.get(folder, {}).items() if key not in before})
    sys.path[:] = [*(entry for entry in usual_path if _is_installed(Path(entry))), str(folder), *usual_path]
    try:
        return importlib.import_module(name)
    finally:
        sys.path[:] = usual_path + [entry for entry in sys.path if entry not in usual_path]
        own = {key: module for key, module in namesakes().items() if key not in before and _lies_in(module, folder)}
        _modules_of.setdefault(folder, {}).update(own)
        sys.modules.update(displaced)


def _places(module: ModuleType) -> list[Path]:
    file = getattr(module, "__file__", None)
    return [Path(place).resolve() for place in ([file] if file else getattr(module, "__path__", ()))]


def _lies_in(module: ModuleType, folder: Path) -> bool:
    top = module.__name__.partition(".")[0]
    return any(place == folder / f"{top}.py" or place.is_relative_to(folder / top) for place in _places(module))


def _lies_elsewhere(module: ModuleType, folder: Path) -> bool:
    places = _places(module)
    return bool(places) and not _lies_in(module, folder) and not any(map(_is_installed, places))


def _is_installed(place: Path) -> bool:
    return any(place.resolve().is_relative_to(root) for root in _INSTALLED)
