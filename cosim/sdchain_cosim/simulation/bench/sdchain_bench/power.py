"""Puts a core back into its power-up state through the VPI, so Icarus need not be restarted.

cocotb's handles cannot tell a register from a net, so the few calls needed are made directly.
"""

import ctypes
from collections.abc import Collection, Iterator
from random import Random
from typing import Any, cast

# Constants of IEEE 1800's vpi_user.h and sv_vpi_user.h.
_TYPE, _NAME, _DEFINITION, _BINARY, _NO_DELAY = 1, 2, 9, 1, 1
_MEMORY, _WORD, _MODULE, _REG, _SCOPE, _VARIABLES = 29, 30, 32, 48, 92, 100
_SUBROUTINES = 20, 59
_INTEGERS = 25, _REG, 610, 611, 612, 614, 620


class _Value(ctypes.Structure):
    _fields_ = (("format", ctypes.c_int), ("text", ctypes.c_char_p))


class PowerUpState:
    """A snapshot of every variable in the design. Create it before the first clock.

    `two_state` gives the module and the name of each two-state variable without an initial value.
    SystemVerilog starts these at 0, but in silicon they are unknown, so they are treated like X.
    """

    def __init__(self, two_state: Collection[tuple[str, str]]) -> None:
        vpi, handle, number = ctypes.CDLL(None), ctypes.c_void_p, ctypes.c_int
        for function, result, *arguments in (
            (vpi.vpi_iterate, handle, number, handle),
            (vpi.vpi_scan, handle, handle),
            (vpi.vpi_get, number, number, handle),
            (vpi.vpi_get_str, ctypes.c_char_p, number, handle),
            (vpi.vpi_get_value, None, handle, handle),
            (vpi.vpi_put_value, handle, handle, handle, handle, number),
        ):
            function.restype, function.argtypes = result, cast(Any, arguments)
        self._vpi = vpi
        is_two_state_of = {
            variable: name in two_state
            for top in self._children(_MODULE, None)
            for variable, name in self._variables(top, "")
        }
        self._initial = {variable: self._read(variable) for variable in is_two_state_of}
        self._unknown = {
            variable: is_two_state
            for variable, is_two_state in is_two_state_of.items()
            if is_two_state or b"x" in self._initial[variable]
        }

    def restore(self) -> None:
        """Write the snapshot back."""
        for variable, value in self._initial.items():
            if self._read(variable) != value:
                self._write(variable, value)

    def resolve(self, power: str, seed: int) -> None:
        """Set the unknown bits to "zeros", "ones" or "random" values.

        Let some time pass after `restore`: combinational logic follows the new values only if the X
        has reached it first.
        """
        random, choices = Random(seed), {"zeros": b"0", "ones": b"1", "random": b"01"}[power]
        for variable, is_two_state in self._unknown.items():
            value = self._read(variable)
            bits = (
                random.choice(choices) if is_two_state or bit == ord("x") else bit for bit in value
            )
            self._write(variable, bytes(bits))

    def _children(self, kind: int, owner: int | None) -> Iterator[int]:
        if iterator := self._vpi.vpi_iterate(kind, owner):
            yield from iter(lambda: self._vpi.vpi_scan(iterator), None)

    def _string_property(self, kind: int, handle: int) -> str:
        return (self._vpi.vpi_get_str(kind, handle) or b"").decode(errors="replace")

    def _variables(self, scope: int, module: str) -> Iterator[tuple[int, tuple[str, str]]]:
        kind = self._vpi.vpi_get(_TYPE, scope)
        if kind in _SUBROUTINES:
            return
        module = self._string_property(_DEFINITION, scope) if kind == _MODULE else module
        for variable in (*self._children(_REG, scope), *self._children(_VARIABLES, scope)):
            if self._vpi.vpi_get(_TYPE, variable) in _INTEGERS:
                yield variable, (module, self._string_property(_NAME, variable))
        for memory in self._children(_MEMORY, scope):
            name = module, self._string_property(_NAME, memory)
            # An array of nets is listed here too.
            words = self._children(_WORD, memory)
            yield from ((word, name) for word in words if self._vpi.vpi_get(_TYPE, word) == _WORD)
        for inner in self._children(_SCOPE, scope):
            yield from self._variables(inner, module)

    def _read(self, variable: int) -> bytes:
        value = _Value(_BINARY)
        self._vpi.vpi_get_value(variable, ctypes.byref(value))
        return value.text or b""

    def _write(self, variable: int, bits: bytes) -> None:
        self._vpi.vpi_put_value(variable, ctypes.byref(_Value(_BINARY, bits)), None, _NO_DELAY)
