"""A shorter way through numba's compiler for the parts of a kernel, which never run on their own.

numba optimises each function and makes machine code of it, and does both again in each caller that inlines
it. Leaving that to the kernel alone saves about a quarter of the time that compiling takes.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A function in LLVM's language, which can be linked into a caller and has no machine code."""

    def _optimize_final_module(self) -> None:
        """Do nothing, since the kernel is optimised as a whole."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """Return a stand-in, since without machine code there is no environment to set."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _PartCompiler(Compiler):  # type: ignore[misc]
    """numba's compiler, writing to a `_PartLibrary`."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def part_compiler() -> Any:
    """Return the compiler for parts, or the usual one if this numba lacks the private steps that it skips."""
    skipped = ("_optimize_final_module", "_finalize_final_module", "get_pointer_to_function", "codegen")
    return _PartCompiler if all(hasattr(JITCodeLibrary, name) for name in skipped) else Compiler
