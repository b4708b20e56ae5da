"""Hadamard matrices by Sylvester's doubling, Paley's two constructions and Kronecker products."""

from functools import cache
from itertools import count, product
from math import isqrt

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.errors import UsageError


def hadamard(order: int) -> FloatArray:
    """Return a ±1 matrix H with H Hᵀ = order · I whose first row and first column are all 1."""
    if not is_order(order):
        below = next((n for n in range(order, 3, -1) if is_order(n)), None)
        choices = f"{below} or {next_order(order)}" if below else "4"
        raise UsageError(
            f"This method cannot make {order} replicates: it needs a Hadamard matrix of that order.",
            f"Ask for {choices}.",
        )
    matrix = _construct(order)
    matrix = matrix * matrix[:, :1]
    return matrix * matrix[:1]


def next_order(least: int) -> int:
    """Return the smallest order that `hadamard` can build and that is at least `least`."""
    return next(order for order in count(max(least, 1)) if is_order(order))


@cache
def is_order(order: int) -> bool:
    """Say whether `hadamard` can build this order. It builds every multiple of 4 up to 88; 92 is the first gap."""
    if order < 4 or order % 4:
        return order in (1, 2)
    return bool(_factor(order) or _prime_power(order - 1) or (order % 8 == 4 and _prime_power(order // 2 - 1)))


def _construct(order: int) -> FloatArray:
    if order <= 2:
        return np.array([[1.0, 1.0], [1.0, -1.0]])[:order, :order]
    if factor := _factor(order):
        return np.kron(_construct(factor), _construct(order // factor))
    if _prime_power(order - 1):  # Paley I, over a field of 4m − 1 elements.
        return _conference(order - 1) + np.eye(order)
    half = order // 2  # Paley II, over a field of 4m + 1 elements.
    return np.kron(_conference(half - 1), _construct(2)) + np.kron(np.eye(half), [[1, -1], [-1, -1]])


def _factor(order: int) -> int | None:
    """Return the smaller of two orders whose Kronecker product has this order."""
    divisors = (n for n in range(2, isqrt(order) + 1) if order % n == 0)
    return next((n for n in divisors if is_order(n) and is_order(order // n)), None)


def _prime_power(size: int) -> tuple[int, int] | None:
    """Return (p, k) if `size` is p^k for a prime p."""
    prime = next((n for n in range(2, isqrt(size) + 1) if size % n == 0), size)
    return next(((prime, k) for k in range(1, size.bit_length() + 1) if prime**k == size), None)


def _conference(size: int) -> FloatArray:
    """Return Paley's matrix: the quadratic character of a − b in the field of `size` elements, with a border."""
    prime, degree = _prime_power(size) or (size, 1)
    character = np.zeros(size)
    powers = _generator_powers(prime, degree)
    character[powers[0::2]], character[powers[1::2]] = 1, -1
    difference = np.zeros((size, size), dtype=np.int64)
    for place in prime ** np.arange(degree):
        digit = np.arange(size) // place % prime
        difference += (digit[:, None] - digit) % prime * place
    border = np.ones((size, 1))
    return np.block([[np.zeros((1, 1)), border.T], [border * (1 if size % 4 == 1 else -1), character[difference]]])


def _generator_powers(prime: int, degree: int) -> IntArray:
    """Return the field's nonzero elements as successive powers of x, each polynomial read as a number in base p.

    Tries each rule x^degree = (a polynomial of lower degree) until the powers of x reach every element.
    """
    size = prime**degree
    for rule in product(range(1, prime), *[range(prime)] * (degree - 1)):
        powers: list[int] = []
        digits, element = [1] + [0] * (degree - 1), 1
        while element != 1 or not powers:
            powers.append(element)
            digits = [(low + digits[-1] * term) % prime for low, term in zip([0, *digits[:-1]], rule, strict=True)]
            element = sum(digit * prime**place for place, digit in enumerate(digits))
        if len(powers) == size - 1:
            break
    return np.array(powers)
