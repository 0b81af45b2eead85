"""Import paths that a release made public, and that have moved since.

Nothing in the package uses them. `tests/releases/test_public_surface.py` says which are needed.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each module that is gone, and the one that now has its public names.
MOVED_MODULES = {
    "cloudflux.engine.outputs": ("cloudflux.output.collection", ("asset_url",)),
}


class _MovedModules(MetaPathFinder, Loader):
    """Makes a moved module when it is imported, so that no stub file stands in its old place."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        new_module, names = MOVED_MODULES[module.__name__]
        for name in names:
            setattr(module, name, getattr(import_module(new_module), name))


def install() -> None:
    sys.meta_path.append(_MovedModules())
