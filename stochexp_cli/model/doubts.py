"""Warnings about names that are read as constants, but were probably meant otherwise."""

import re
from collections.abc import Collection, Iterator, Mapping

from stochexp_cli.model.document import Node

_NOISE = re.compile(r"(xi|eta|zeta|[ξηζ]|noise)(_?[0-9]+|_[a-z])?(_t)?")
_BROWNIAN = re.compile(r"W(_?[0-9]+)?(_t)?|B(_?[0-9]+)?_t")
_DIFFERENTIAL = re.compile(r"d[WwZB](t|_?[0-9]*(_t)?)")


def is_noise_name(name: str) -> bool:
    return bool(_NOISE.fullmatch(name))


def _doubt(name: str, text: str, state: str, has_noise: bool) -> str | None:
    if not has_noise and is_noise_name(name):
        noise = name.removesuffix("_t")
        return (
            f"the model has no noise, and '{name}' is a constant. For white noise add 'drivers:"
            f" [{noise}]' and write the equation as 'd{state}/dt: ... + {noise}'."
        )
    if not has_noise and _DIFFERENTIAL.fullmatch(name):
        return f"the model has no noise, and '{name}' is a constant. Write {name} without dt."
    if _BROWNIAN.fullmatch(name):
        driver = name.removesuffix("_t")
        return f"'{name}' is a constant. For Brownian motion, list {driver} under 'drivers'."
    if name.endswith("_t"):
        return (
            f"'{name}' is a constant. If it varies in time, add 'functions: [{name[:-2]}(t)]', or"
            " give its formula under 'definitions'."
        )
    if name in ("im", "i", "j", "I", "J") and re.search(rf"(?<![\w^])[0-9.]+{name}\b", text):
        return (
            f"'{name}' is a real constant, since all numbers here are real. Write a complex state"
            " as two real ones."
        )
    if name == "e" and re.search(r"(?<![^\W\d])e\s*(\^|\*\*)", text):
        return "'e' is a constant with no value. For the exponential write exp(...)."
    return None


def doubts(
    uses: Mapping[str, Node], constants: Collection[str], state: str, has_noise: bool
) -> Iterator[str]:
    """`constants` are the parameters that the file does not list."""
    for name in sorted(uses.keys() & set(constants)):
        if doubt := _doubt(name, uses[name].expression(), state, has_noise):
            yield f"{uses[name].place}: {doubt} If it is a constant, list it under 'parameters'."
