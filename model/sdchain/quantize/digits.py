"""The signed digits of integer taps, each of which costs an adder."""

from collections.abc import Iterable


def count_digits(parts: Iterable[int]) -> int:
    """The non-zero digits of these integers in canonical signed-digit form."""
    return sum((abs(part) ^ 3 * abs(part)).bit_count() for part in map(int, parts))


def unused_bits(parts: Iterable[int], default: int = 0) -> int:
    """How many low bits are zero in every one of these integers; `default` if all are zero."""
    return min(((part & -part).bit_length() - 1 for part in parts if part), default=default)
