"""Putting off the import of modules that a library asks for and seldom uses."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # what the import system looks for
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def import_deferring(module: str, *unused: str) -> None:
    """Import `module`, which gets stand-ins for `unused` that import them on first use."""
    stand_ins = {name: _Deferred(name) for name in unused if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        import_module(module)
    finally:
        for name, stand_in in stand_ins.items():
            if sys.modules.get(name) is stand_in:
                del sys.modules[name]
