"""Numba's cache on disk, less all that only its compiler needs.

Only our own kernels get this cache, so other users of Numba in the process notice nothing.
"""

import functools
from typing import Any

from llvmlite import binding
from numba.core import caching
from numba.core.runtime import _nrt_python  # type: ignore[attr-defined]


class _MachineCode(caching.CompileResultCacheImpl):
    def reduce(self, cres: Any) -> Any:
        """Beside the machine code goes LLVM's own, for inlining, which is slow to parse.

        Nothing inlines a kernel, so it need only name the entry point. And an empty environment
        of one of Numba's own functions would do nothing but import its module.
        """
        (name, kind, (code, _)), *rest, environments = super().reduce(cres)
        entry = f'define void @"{cres.fndesc.llvm_cpython_wrapper_name}"() {{ unreachable }}'
        library = name, kind, (code, binding.parse_assembly(entry).as_bitcode())
        return library, *rest, tuple(each for each in environments if each.consts)


@functools.cache
def _declare_runtime() -> None:
    """The runtime's C half. Numba would compile the rest, of which each kernel has its own copy."""
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class KernelCache(caching.FunctionCache):
    _impl_class = _MachineCode

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it can compile, and SciPy's linear algebra."""
        _declare_runtime()
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
