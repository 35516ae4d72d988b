"""The shape of a model file: its keys, and the names that each section declares."""

import re
from dataclasses import dataclass, replace

from stochexp_cli import limits
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.errors import did_you_mean
from stochexp_cli.model.document import Entries, Node
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.tokens import as_name
from stochexp_cli.symbolic.functions import FUNCTIONS

KEYS = (
    "equations",
    "q_rules",
    "calculus",
    "initial",
    "drivers",
    "parameters",
    "correlation",
    "definitions",
    "functions",
    "name",
    "description",
)
_RULE_KEY = re.compile(
    r"[Qq]\s*[_^]?\s*[\[({]{0,2}\s*([0-9]{1,9}(?:\s*,\s*[0-9]{1,9})*)\s*[\])}]{0,2}"
)
_DEFAULT_STATE = "y"


def top_level(root: Node) -> dict[str, Node]:
    entries = Entries()
    for key, value in root.mapping("a model: keys such as 'equations:' or 'q_rules:'"):
        written = key.scalar("a key")
        meaning = re.sub(r"[-\s]+", "_", written.casefold())
        if meaning not in KEYS:
            hint = did_you_mean(written, KEYS) or f" The keys are {', '.join(KEYS)}."
            if re.match(r"d\w{1,3}(/\w+)?$|Q\[", written):
                hint = " Indent it under 'equations:' or 'q_rules:'."
            key.fail(f"unknown key '{written}'.{hint}")
        entries.add(meaning, key, value)
    if "equations" in entries and "q_rules" in entries:
        entries["q_rules"][0].fail("a model has 'equations' or 'q_rules', not both. Remove one.")
    for main in ("equations", "q_rules"):
        if main in entries and (entries[main][1].is_empty or entries[main][1].pairs == ()):
            entries[main][0].fail(f"'{main}' is empty. Indent its entries under it.")
    if "equations" not in entries and "q_rules" not in entries:
        root.fail("the model needs 'equations' or 'q_rules'. 'stochexp models' lists examples.")
    return {meaning: value for meaning, (_, value) in entries.items() if not value.is_empty}


def new_name(node: Node, role: str, text: str | None = None) -> str:
    written = node.scalar(f"the name of a {role}") if text is None else text
    name = as_name(written)
    if name is None:
        hint = (
            "Write 0.5, not 0,5."
            if written.isdigit()
            else "Use a letter, then letters, digits or _."
        )
        if re.search("[:=]", written):
            hint = "Give a value as 'name: value', with a space after the colon."
        node.fail(f"'{written}' cannot name a {role}. {hint}")
    if name in (TIME_NAME, "pi", "dt") or name in FUNCTIONS:
        node.fail(f"'{name}' is reserved and cannot name a {role}. Choose another name.")
    return name


def listed(node: Node) -> tuple[Node, ...]:
    """A list's items; `a, b` without its brackets is a list too."""
    if node.items is not None:
        return node.items
    return tuple(
        replace(node, text=part.strip()) for part in node.scalar("a list of names").split(",")
    )


def calculus_of(node: Node | None) -> Basis | None:
    if node is None:
        return None
    written = node.scalar("ito or stratonovich")
    word = written.casefold().replace("ô", "o").replace("ō", "o").replace("vitch", "vich")
    if word not in list(Basis):
        node.fail(f"'calculus' is ito or stratonovich, not '{written}'.{did_you_mean(word, Basis)}")
    return Basis(word)


def drivers_of(node: Node | None) -> tuple[str, ...] | None:
    if node is None:
        return None
    entries = Entries()
    for item in listed(node):
        if item.text == TIME_NAME:
            item.fail("time is always driver 0. List only the other drivers.")
        entries.add(new_name(item, "driver"), item, item)
    if len(entries) > limits.DRIVERS:
        node.fail(f"more than the limit of {limits.DRIVERS} drivers.")
    return tuple(entries)


def parameters_of(node: Node | None) -> Entries | None:
    if node is None:
        return None
    entries = Entries()
    for part in (node,) if node.pairs is not None else listed(node):
        pairs = ((part, replace(part, text="")),) if part.pairs is None else part.pairs
        for key, value in pairs:
            entries.add(new_name(key, "parameter"), key, value)
    return entries


def _equation_pairs(node: Node) -> list[tuple[Node, Node]]:
    """Equations as a mapping, as a list of them, or as lines `dy = ...`."""
    if node.pairs is not None:
        return list(node.pairs)
    if node.items is not None:
        return [pair for item in node.items for pair in _equation_pairs(item)]
    pairs = []
    for offset, text in enumerate(str(node.text).splitlines()):
        line = replace(node, line=node.line + offset)
        sides = re.split("[=:]", text)
        if len(sides) == 2:
            pairs.append(
                (replace(line, text=sides[0].strip()), replace(line, text=sides[1].strip()))
            )
        elif text.strip():
            line.fail(
                "write each equation on its own line as 'dy: a*dt + b*dW', with a space after the"
                " colon."
            )
    return pairs


@dataclass(frozen=True)
class Equation:
    state: str
    key: Node
    side: Node
    # Whether the left side is dy/dt; and what else dy is divided by, as in dS/S.
    is_rate: bool
    divisor: Node | None


def equations_of(node: Node) -> list[Equation]:
    seen, equations = Entries(), []
    for key, value in _equation_pairs(node):
        written = key.scalar("a differential such as dy")
        if re.match(r"d(\^?2|²)", written):
            key.fail("write a second-order equation as two: 'dx: v*dt' and 'dv: a*dt + b*dW'.")
        left, slash, below = (part.strip() for part in written.partition("/"))
        state = re.sub(r"(_t|_\{t\}|ₜ|\(t\))$", "", left[1:].strip())
        if (
            len(left) < 2
            or left[0] not in "dD"
            or re.search(r"[(^*]", state)
            or (slash and not below)
        ):
            key.fail(
                f"'{written}' is not a state's differential. Write the equation as 'dy: a*dt +"
                " b*dW', with dy, dy/y or dy/dt alone on the left."
            )
        state = new_name(key, "state", state)
        seen.add(state, key, value)
        is_rate = below.replace(" ", "") == "dt"
        divisor = replace(key, text=below) if below and not is_rate else None
        if divisor and not re.fullmatch(r"[\w{}]+(\(t\))?(\^[\w.]+)?|\w*\([^()]*\)", below):
            key.fail(f"it is unclear what divides {left}. Put it in brackets: {left}/({below}).")
        equations.append(Equation(state, key, value, is_rate, divisor))
    if not equations:
        node.fail("'equations' is empty. Add one, such as 'dy: a*dt + b*dW'.")
    return equations


def rules_of(node: Node) -> dict[str, tuple[Node, Entries]]:
    """For each state, where it was written and its rules by multi-index."""
    wanted = "rules such as 'Q[0]: a*j[0]'"
    pairs = node.mapping(wanted)
    states = Entries()
    if any(value.pairs is not None for _, value in pairs):
        for key, value in pairs:
            if value.pairs is None and _RULE_KEY.fullmatch(key.scalar("a state")):
                key.fail("this rule belongs to no state. Indent it under one.")
            states.add(new_name(key, "state"), key, value)
    else:
        states.add(_DEFAULT_STATE, node, node)
    rules = {}
    for state, (place, section) in states.items():
        entries = Entries()
        for key, value in section.mapping(wanted):
            match = _RULE_KEY.fullmatch(key.scalar("a rule's key"))
            powers = tuple(map(int, match[1].split(","))) if match else ()
            if len(powers) != len(states):
                example = ",".join("0" * len(states))
                key.fail(
                    f"'{key.text}' is not a Q of this model. Give one index for each state, as in"
                    f" Q[{example}]."
                )
            if sum(powers) > limits.EXPONENT:
                key.fail(f"the degree is larger than the limit of {limits.EXPONENT:,}.")
            entries.add(powers, key, value)
        rules[state] = place, entries
    return rules
