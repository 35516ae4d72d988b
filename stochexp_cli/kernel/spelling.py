"""Coefficients as text, put together in the kernel from a printer's own spellings."""

import io
from array import array
from collections.abc import Callable, Iterator
from typing import TypeAlias

import msgpack
from flint import fmpq

from stochexp_cli.kernel.library import Declined
from stochexp_cli.kernel.session import Session, Status
from stochexp_cli.kernel.shape import Shape
from stochexp_cli.symbolic.expr import Expr, Monomial
from stochexp_cli.symbolic.ring import Exponents

# A word's state, length and time letters; its coefficient's terms; its letters and that as text.
Spelled: TypeAlias = tuple[int, int, int, int, str, str]

# Two primes that stand in for a numerator and a denominator, to be found again in the text.
_TOP, _BOTTOM = "7046029254386353139", "5871781006564002487"
_PROBES = [fmpq(int(top), int(bottom)) for bottom in ("1", _BOTTOM) for top in ("1", _TOP)]


class Speller(Session):
    def __init__(self, shape: Shape, printer: Callable[[Expr], str]) -> None:
        super().__init__("spell", shape)
        self._printer = printer
        self.monomials: dict[Monomial, Exponents] = {}

    def _spelling(self, form: int, exponents: Exponents) -> str:
        probe = _PROBES[form]
        term = self.shape.ring.lift_terms([exponents], [probe])
        # Spellings can only be strung together if each stored monomial is a term of its own.
        if list(term.terms.values()) != [probe]:
            raise Declined
        if self.monomials.setdefault(next(iter(term.terms)), exponents) != exponents:
            raise Declined
        text = self._printer(term)
        if (text.count(_TOP), text.count(_BOTTOM)) != (form & 1, form >> 1) or min(text) < " ":
            raise Declined
        return text.replace(_TOP, "\1").replace(_BOTTOM, "\2") + "\0"

    def spell(self, records: bytes) -> Iterator[Spelled]:
        while self.call("spell_records", records, len(records)) == Status.NEED_SPELLINGS:
            kinds = msgpack.Unpacker(io.BytesIO(self.given()), use_list=False)
            spellings = "".join(map(self._spelling, kinds, kinds)).encode()
            self.call("spell_learn", spellings, len(spellings))
        given, split = self.given(), 16 * self.result.count
        facts, lines = iter(array("I", given[:split])), iter(given[split:].decode().split("\n"))
        return zip(facts, facts, facts, facts, lines, lines, strict=False)
