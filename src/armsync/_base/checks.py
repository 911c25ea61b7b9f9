"""Checks of arguments, worded once."""

import operator
from typing import SupportsIndex

WIDTHS = (8, 16, 32, 64)


def integer(name: str, value: SupportsIndex) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None


def in_range(name: str, value: SupportsIndex, least: int, most: int) -> int:
    number = integer(name, value)
    if not least <= number <= most:
        raise ValueError(f"{name} must be from {least} to {most}, not {number}")
    return number


def width(bits: SupportsIndex) -> int:
    number = integer("bits", bits)
    if number not in WIDTHS:
        raise ValueError(f"bits must be 8, 16, 32 or 64, not {number}")
    return number


def fitting(name: str, value: SupportsIndex, bits: int, signed: bool = False) -> int:
    number = integer(name, value)
    least = -(1 << bits - 1) if signed else 0
    most = least + (1 << bits) - 1
    if not least <= number <= most:
        sign = "signed" if signed else "unsigned"
        raise OverflowError(f"{name} does not fit {bits} {sign} bits, which hold {least} to {most}")
    return number
