"""A number with its error, rounded so that the printed error still covers the printed value."""

from decimal import ROUND_CEILING, Context, Decimal

_UPWARD = Context(prec=2, rounding=ROUND_CEILING)


def with_error(value: float, error: float, most_digits: int = 15) -> tuple[str, str]:
    exact = Decimal(value)
    digits = most_digits
    if error and value:
        digits = max(1, min(digits, exact.adjusted() - Decimal(error).adjusted() + 2))
    text = f"{float(f'{value:.{digits}g}'):.15g}"
    return text, f"{float(_UPWARD.add(Decimal(error), abs(Decimal(text) - exact))):.2g}"
