"""How kernels are compiled, and what keys their cache.

Kernels release the GIL and run on Python's own threads, so Numba's threading layers, OpenMP
among them, are never loaded.
"""

import functools
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from l2o.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit  # its stubs lack the options used here
# Reordering lets sums vectorise. Infinities keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_MARKS = (b"runtime.jit", b"NamedTuple", b"intrinsic")  # of a file that compiled code depends on
_SELF_CONTAINED = ("grid", "simplex", "tree")  # packages whose kernels call into no other


@functools.cache
def _checksum(folder: Path) -> int:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return zlib.crc32(b"".join(source for source in sources if any(m in source for m in _MARKS)))


def kernel(function: Function) -> Function:
    """An entry point, called from Python and cached on disk."""
    # Numba only notices edits to a kernel's own file. Kernels call into their own package and
    # `kernel`, so those checksums in the name keep stale machine code from being loaded.
    here, own = Path(__file__).parent, Path(function.__code__.co_filename).parent
    homes = [here, own] if own.name in _SELF_CONTAINED else [here, own, here.with_name("kernel")]
    if own.name == "dw":  # `warmup` takes these being cached to mean that the simplex is
        homes += here.with_name("simplex"), here.with_name("tree")
    function.__qualname__ += "".join(f"_{_checksum(home):08x}" for home in homes)
    compiled = _njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # nowhere to write a cache
        compiled._cache = KernelCache(function)
    # It would search every installed package for extensions, of which kernels use none.
    compiled._compilation_chain_init_hook = lambda: None
    return cast(Function, compiled)


class _Routine:
    """Numba's own object is made only when a kernel is compiled, so most starts make none."""

    def __init__(self, function: Callable[..., Any], options: dict[str, bool]) -> None:
        self._function, self._options = function, options

    @functools.cached_property
    def _numba_type_(self) -> Any:
        parts = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        self._compiled = compiled = _njit(**parts, **self._options, **_OPTIONS)(self._function)
        # Numba would compile it afresh for every constant that it is called with.
        template = compiled.get_call_template
        compiled.get_call_template = lambda args, kws: template(
            tuple(map(numba.types.unliteral, args)), kws
        )
        return compiled._numba_type_


def routine(function: Function, **options: bool) -> Function:
    """A part of a kernel. It may not allocate, which spares it all reference counting.

    So one that returns an array may only be called by other routines: a kernel would free it.
    """
    return cast(Function, _Routine(function, options))


def inlined(function: Function) -> Function:
    """A routine so hot that passing its arrays would cost more than its work."""
    return routine(function, forceinline=True)
