"""The expression grammar. Text is only ever parsed, never evaluated as code.

sum     = term {("+" | "-") term}
term    = factor {["*" | "/" | "∘"] factor}
factor  = {"+" | "-"} primary [superscript | "^" factor]
primary = number | name | j[i] | function {"'"} "(" sum {"," sum} ")" | "√" primary | "(" sum ")"
        | "if" "(" event "," sum "," sum ")" | "P" "(" event ")"
event   = both {"or" both}
both    = chain {"and" chain}
chain   = sum ("<" | "<=" | ">" | ">=") sum {("<" | "<=" | ">" | ">=") sum} | "(" event ")"
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate
from typing import Any, NoReturn, TypeVar

from flint import fmpq, fmpz

from stochexp_cli import limits
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.model.scope import TIME_NAME, Scope, as_function, is_differential
from stochexp_cli.model.tokens import Token, Type, fail_at, tokenize
from stochexp_cli.symbolic.conditions import COMPARISONS, Event, maximum, minimum, signum
from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
    PI,
    ZERO,
    Expr,
    Kind,
    check_bits,
    check_exponent,
    height,
    number,
    of_atom,
    symbol,
    total,
)
from stochexp_cli.symbolic.functions import FUNCTIONS, arity, call, sqrt
from stochexp_cli.symbolic.powers import power

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_CONNECTIVES = ("and", "or")
# These came after models could use their names, so they are not reserved.
_PIECEWISE: dict[str, Callable[..., Expr]] = {"max": maximum, "min": minimum, "sign": signum}
_CHOICE = "Write a choice as if(t < 1/2, A, B)"
Result = TypeVar("Result")


@dataclass(frozen=True)
class _Value:
    expr: Expr
    start: int
    differential: bool = False
    # Ends in an exponent or a root whose extent no bracket marks.
    open_ended: bool = False
    # (base, exponent) pairs, if it was written as a product or a power. A denominator is inverted
    # pair by pair, so that 1/(1+m)^(3/2) stays a power of 1+m.
    factors: Sequence[tuple[Expr, Expr]] = ()

    def factors_raised(self, exponent: Expr) -> list[tuple[Expr, Expr]]:
        whole = exponent.rational()
        if self.factors and whole is not None and whole.q == 1:
            return [(base, own * exponent) for base, own in self.factors]
        return [(self.expr, exponent)]


def parse(text: str, scope: Scope, linear: bool = False) -> Expr:
    """The expression's value. If `linear`, each term must hold exactly one differential."""
    return _Parser(text, scope).whole(linear)


def _number(text: str) -> Expr:
    if "⁄" in text:
        return number(fmpq(text.replace("⁄", "/")))
    digits, _, exponent = text.lower().partition("e")
    whole, _, fraction = digits.partition(".")
    check_bits(3 * len(text))
    shift = int(fmpz(exponent.lstrip("+") or "0"))
    check_exponent(shift)
    return number(fmpz(whole + fraction) * fmpq(10) ** (shift - len(fraction)))


def _check_terms(count: int) -> None:
    if count > limits.EXPRESSION_TERMS:
        raise TooLargeError(
            f"multiplying out makes more than the limit of {limits.EXPRESSION_TERMS:,} terms. "
            "Use one parameter in place of a bracket."
        )


def checked(expr: Expr) -> Expr:
    """The expression, if it is within the size limits."""
    check_bits(height(expr))
    _check_terms(len(expr.terms))
    for monomial in expr.terms:
        for base, exponent in monomial:
            # Exponentials that are each within the limit may be multiplied.
            check_exponent(exponent // 100 if base.kind is Kind.POWER else exponent)
            check_bits(exponent.denominator.bit_length() * 1000)
    return expr


def _outermost(texts: Sequence[str]) -> list[str]:
    """The tokens that are in no bracket."""
    depths = accumulate((text in _CLOSING) - (text in _CLOSING.values()) for text in texts)
    return [text for text, depth in zip(texts, depths, strict=True) if not depth]


def _is_event(texts: Sequence[str]) -> bool:
    """Whether the tokens are a condition, rather than a number that may hold one."""
    if set(texts).isdisjoint(COMPARISONS):
        return False
    while len(outer := _outermost(texts)) == 1 and texts[0] in _CLOSING:
        texts = texts[1:-1]
    return not set(outer).isdisjoint((*COMPARISONS, *_CONNECTIVES))


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self._text, self._scope = text, scope
        self._tokens = tokenize(text, scope.reads_quotes)
        self._index = self._depth = self._terms_made = self._events_open = 0

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _take(self) -> Token:
        self._index += 1
        return self._tokens[self._index - 1]

    def _sees(self, *signs: str) -> bool:
        return self._next.type is Type.SIGN and self._next.text in signs

    def _fail(self, position: int, message: str) -> NoReturn:
        fail_at(self._text, position, message)

    def _at(self, position: int, compute: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return compute(*arguments)
        except InputError as error:
            self._fail(position, str(error))

    def _count(self, terms: int) -> None:
        self._terms_made += terms
        _check_terms(self._terms_made)

    def _looked_up(self, token: Token, compute: Callable[..., Expr], *arguments: Any) -> _Value:
        """A name's value, which for a definition counts in full towards the limits."""
        expr = self._at(token.start, lambda: checked(compute(token.text, *arguments)))
        self._at(token.start, self._count, len(expr.terms) - 1 if expr else 0)
        is_rate = self._scope.driver_of("dt") is None
        return _Value(expr, token.start, not is_rate and any(map(is_differential, expr.symbols())))

    def _times(self, left: Expr, right: Expr) -> Expr:
        self._count(len(left.terms) * len(right.terms))
        return checked(left * right)

    def _raised(self, base: Expr, exponent: Expr) -> Expr:
        result = checked(power(base, exponent))
        self._count(len(result.terms))
        return result

    def _inverse(self, value: _Value) -> Expr:
        powers = (self._raised(*pair) for pair in value.factors_raised(-ONE))
        return reduce(self._times, powers)

    def whole(self, linear: bool) -> Expr:
        value = self._sum()
        if self._next.type is not Type.END:
            self._unexpected()
        if linear and value.expr and not value.differential:
            self._no_differential(value)
        return value.expr

    def _unexpected(self, wanted: str = "an operator") -> NoReturn:
        token = self._next
        if token.text == "," and self._text[token.start - 1 : token.stop + 1 : 2].isdigit():
            self._fail(
                token.start, "a comma inside a number. Write 0.5, not 0,5; and 1000, not 1,000."
            )
        if token.text == "'":
            self._fail(
                token.start,
                "a prime belongs after a function of the model's own. Add one, as in 'functions:"
                " [a(y)]', and write a'(y).",
            )
        if token.text in COMPARISONS:
            self._fail(
                token.start,
                f"a comparison cannot stand alone. {_CHOICE}, and a probability as P(y > 1).",
            )
        found = "the end" if token.type is Type.END else f"'{self._text[token.start : token.stop]}'"
        self._fail(token.start, f"expected {wanted}, but found {found}.")

    def _no_differential(self, term: _Value) -> NoReturn:
        self._fail(term.start, self._scope.missing_differential(term.expr.symbols()))

    def _plain(self, value: _Value) -> Expr:
        if value.differential:
            self._fail(
                value.start,
                "a differential cannot stand in a power, a denominator or a function. "
                "Write each term as a coefficient times one differential, such as dW1.",
            )
        return value.expr

    def _sum(self) -> _Value:
        terms = [self._term()]
        while self._sees("+", "-"):
            terms.append(self._term())
        if len(terms) == 1:
            return terms[0]
        differential = any(term.differential for term in terms)
        for term in terms:
            if differential and term.expr and not term.differential:
                self._no_differential(term)
        return _Value(total(term.expr for term in terms), terms[0].start, differential)

    def _term(self) -> _Value:
        value = last = self._factor()
        operator, factors = "*", value.factors_raised(ONE)
        while True:
            token, previous = self._next, operator
            if self._events_open and token.text in _CONNECTIVES:
                return value
            if self._sees("*", "/", "∘") or self._is_typed_circle():
                operator = self._take().text.replace("o", "∘")
            elif token.type in (Type.NAME, Type.LETTER) or self._sees("√", *_CLOSING):
                operator = ""
            elif token.type is Type.NUMBER:
                self._fail(token.start, "a number follows a factor. Put * or ^ between them.")
            else:
                return value
            adjacent = self._tokens[self._index - 1].stop == token.start
            factor = self._factor()
            if not operator:
                self._scope.juxtaposed = True
                if previous == "/" and not factor.differential:
                    self._fail(
                        token.start,
                        "it is unclear whether this factor divides or multiplies. For 1/2y write"
                        " 1/(2*y) or (1/2)*y.",
                    )
                if (
                    last.open_ended
                    and adjacent
                    and token.type is Type.NAME
                    and not factor.differential
                ):
                    self._fail(
                        token.start,
                        "it is unclear where the exponent or root ends. For x^2y write x^(2*y) or"
                        " x^2*y.",
                    )
            if factor.differential and value.differential:
                self._fail(
                    factor.start,
                    "two differentials are multiplied. Each term takes exactly one: write a*dt +"
                    " b*dW.",
                )
            if operator == "∘":
                self._at(token.start, self._scope.circle, factor.expr.symbols())
            right = factor.expr
            if operator == "/":
                self._plain(factor)
                right = self._at(factor.start, self._inverse, factor)
            result = self._at(token.start, self._times, value.expr, right)
            factors += factor.factors_raised(-ONE if operator == "/" else ONE)
            differential, last = value.differential or factor.differential, factor
            value = _Value(result, value.start, differential, factors=factors)

    def _is_typed_circle(self) -> bool:
        """The letter o between a factor and a differential, as in `b y o dW`."""
        return (
            self._next.text == "o"
            and not self._scope.is_declared("o")
            and self._scope.driver_of(self._tokens[self._index + 1].text) is not None
        )

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.BRACKET_DEPTH:
            self._fail(
                self._next.start,
                f"nested more deeply than the limit of {limits.BRACKET_DEPTH} levels.",
            )

    def _factor(self) -> _Value:
        self._descend()
        negative = False
        while self._sees("+", "-"):
            negative ^= self._take().text == "-"
        rooted = self._sees("√")
        value = self._euler() or self._primary()
        token = self._next
        if token.type is Type.SUPERSCRIPT or self._sees("^"):
            if rooted:
                self._fail(
                    token.start,
                    "it is unclear whether the power is under the root. Write sqrt(y^2) or"
                    " sqrt(y)^2.",
                )
            self._take()
            bare = token.type is Type.SIGN and not self._sees(*_CLOSING)
            if token.type is Type.SIGN:
                exponent = self._plain(self._factor())
            else:
                exponent = self._at(token.start, _number, token.text.lstrip("+"))
            is_e = value.expr == symbol("e") and not self._scope.is_declared("e")
            if is_e and exponent.symbols():
                self._fail(
                    value.start,
                    "e is a plain name. Write exp(...), or list e under 'parameters' if it is one.",
                )
            raised = self._at(token.start, self._raised, self._plain(value), exponent)
            value = _Value(raised, value.start, False, bare, value.factors_raised(exponent))
        self._depth -= 1
        if negative:
            factors = [(-ONE, ONE), *value.factors_raised(ONE)]
            return replace(value, expr=-value.expr, factors=factors)
        return value

    def _euler(self) -> _Value | None:
        """The e of e^x. Where e can be a parameter, e^2 is that parameter's square."""
        scope, after = self._scope, self._tokens[self._index + 1 : self._index + 2]
        if not scope.knows_euler or self._next.text != "e" or scope.is_declared("e"):
            return None
        if after[0].text != "^":
            return None
        if scope.declared is None:
            following = self._tokens[self._index + 2 :]
            start = next(i for i, t in enumerate(following) if t.text not in ("+", "-"))
            resume, self._index = self._index, self._index + 2 + start
            inside = self._bracket_ahead() or [following[start].text]
            self._index = resume
            if not any(text[:1].isalpha() and text not in (*FUNCTIONS, "pi") for text in inside):
                return None
        scope.used_euler = True
        return _Value(of_atom(EULER), self._take().start)

    def _primary(self) -> _Value:
        token = self._next
        if token.type is Type.NUMBER:
            return _Value(self._at(token.start, _number, self._take().text), token.start)
        if token.type is Type.LETTER:
            return _Value(
                self._at(token.start, self._scope.letter, int(self._take().text)), token.start, True
            )
        if token.type is Type.QUOTED:
            return _Value(
                self._at(token.start, self._scope.resolve, self._take().text), token.start
            )
        if token.type is Type.NAME:
            return self._named(self._take())
        if self._sees("√"):
            self._take()
            self._descend()
            bare = not self._sees(*_CLOSING)
            root = self._at(token.start, sqrt, self._plain(self._primary()))
            self._depth -= 1
            return _Value(root, token.start, open_ended=bare)
        if not self._sees(*_CLOSING):
            self._unexpected("a number, a name or a bracket")
        self._take()
        inner = self._sum()
        self._close(_CLOSING[token.text])
        return replace(inner, start=token.start, open_ended=False)

    def _named(self, token: Token) -> _Value:
        name, scope = token.text, self._scope
        if name in FUNCTIONS:
            if not self._sees(*_CLOSING):
                self._fail(
                    token.start,
                    f"{name} is a function. Write {name}(x), or {name}(x)^2 for its square.",
                )
            count = arity(name)
            arguments = self._arguments() if count > 1 else [self._plain(self._primary())]
            if len(arguments) != count:
                self._fail(token.start, f"{name} takes {count} arguments, not {len(arguments)}.")
            return _Value(self._at(token.start, call, name, *arguments), token.start)
        if name == "pi":
            return _Value(of_atom(PI), token.start)
        if self._sees(*_CLOSING) and scope.is_callable(name):
            return self._looked_up(token, scope.call, self._arguments())
        if (branching := self._branching(token)) is not None:
            return _Value(self._at(token.start, checked, branching), token.start)
        if self._sees("'") and name in scope.definitions and scope.is_callable(name):
            order = 0
            while self._sees("'") and order < limits.FUNCTION_DEPTH:
                order += len(self._take().text)
            if not self._sees(*_CLOSING):
                self._unexpected("the function's argument, in brackets")
            return self._looked_up(token, scope.slope, order, self._arguments())
        driver = scope.driver_of(name)
        inside = self._bracket_ahead()
        if inside == [TIME_NAME]:
            if driver is None and not scope.varies(name) and not scope.may_be_differential(name):
                self._fail(
                    token.start,
                    f"{name}(t) is not a known function of time. {as_function(name, TIME_NAME)} For"
                    f" white noise list {name} under 'drivers', and for a product write {name}*t.",
                )
            self._index += 3
        elif inside is not None and (doubt := scope.doubt_about_bracket(name, inside)):
            self._fail(token.start, doubt)
        if driver is not None:
            return _Value(scope.differential(driver), token.start, True)
        return self._looked_up(token, scope.resolve)

    def _branching(self, token: Token) -> Expr | None:
        """A call of if, P, max, min or sign. None where the name is the model's own."""
        name, inside = token.text, self._bracket_ahead()
        is_own = self._scope.is_declared(name)
        texts = {token.text for token in self._tokens} if name == "if" else set()
        if "else" in texts and not texts.isdisjoint(COMPARISONS):
            self._fail(token.start, f"{_CHOICE}.")
        if inside is None or (is_own and not (_is_event(inside) or "," in _outermost(inside))):
            return None
        if name == "if" or (name == "P" and _is_event(inside)):
            closing = _CLOSING[self._take().text]
            event, branches = self._event(), self._further_arguments(closing)
            if name == "P" and not branches:
                return self._at(token.start, self._scope.probability, event.holds)
            if name == "P" or len(branches) != 2:
                self._fail(
                    token.start, f"{_CHOICE}, and a joint probability as P(x > 0 and y > 1)."
                )
            return self._at(token.start, event.choose, *branches)
        if name not in _PIECEWISE:
            return None
        arguments = self._arguments()
        if (len(arguments) == 1) != (name == "sign"):
            usage = "sign(A)" if name == "sign" else f"{name}(A, B), of values at one time"
            self._fail(token.start, f"write {usage}.")
        written = self._text[token.start : self._next.start]
        if len(arguments) > 2 and (comma := re.search(r"\b[0-9]+,[0-9]", written)):
            self._fail(
                token.start + comma.end() - 2,
                "this comma may be inside a number. Write 0.5 and 1000, or put a space after it.",
            )
        return self._at(token.start, _PIECEWISE[name], *arguments)

    def _event(self, connectives: Sequence[str] = _CONNECTIVES) -> Event:
        """The last of the connectives binds least."""
        if not connectives:
            return self._comparison()
        *tighter, own = connectives
        event = self._event(tighter)
        while self._next.text == own:
            join = Event.__and__ if own == "and" else Event.__or__
            event = self._at(self._take().start, join, event, self._event(tighter))
        return event

    def _comparison(self) -> Event:
        if _is_event(self._bracket_ahead() or ()):
            closing = _CLOSING[self._take().text]
            self._descend()
            event = self._event()
            self._depth -= 1
            self._close(closing)
            return event
        self._events_open += 1
        left, event = self._plain(self._sum()), Event(ONE, ZERO)
        if not self._sees(*COMPARISONS):
            self._unexpected("a comparison, such as > or <=")
        while self._sees(*COMPARISONS):
            relation, right = self._take(), self._plain(self._sum())
            link = self._at(relation.start, Event.of, left, relation.text, right)
            left, event = right, self._at(relation.start, Event.__and__, event, link)
        self._events_open -= 1
        return event

    def _arguments(self) -> list[Expr]:
        closing = _CLOSING[self._take().text]
        return [self._plain(self._sum()), *self._further_arguments(closing)]

    def _further_arguments(self, closing: str) -> list[Expr]:
        arguments = []
        while self._sees(","):
            self._take()
            arguments.append(self._plain(self._sum()))
        self._close(closing)
        return arguments

    def _close(self, closing: str) -> None:
        if not self._sees(closing):
            self._unexpected(f"'{closing}'")
        self._take()

    def _bracket_ahead(self) -> list[str] | None:
        """The tokens inside the bracket that opens next, if one does."""
        if not self._sees(*_CLOSING):
            return None
        depth = 0
        for stop in range(self._index, len(self._tokens)):
            text = self._tokens[stop].text
            depth += (text in _CLOSING) - (text in _CLOSING.values())
            if not depth:
                break
        return [token.text for token in self._tokens[self._index + 1 : stop]]
