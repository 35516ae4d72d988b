"""YAML read from parser events, so that every scalar stays text and keeps its line."""

from __future__ import annotations

import json
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NoReturn

import yaml

from stochexp_cli import limits
from stochexp_cli.errors import InputError

_EMPTY = ("", "~", "null", "Null", "NULL")
_QUOTED = re.compile(r"[“„‘'\"](.*)[”“’'\"]", re.DOTALL)
_BARE_FORMULA = re.compile(
    r"(?m)^(?P<key>[^:#\n]+: +)(?P<value>(?:[\[{]|- )[^#\n]*[^#\s])(?P<rest> *| +#.*)$"
)
_HINTS = {
    "sequence entries are not allowed": "Remove the space after a leading minus: write -a*y.",
    "mapping values are not allowed": "Check the indentation, and quote text that contains ': '.",
    "could not find expected ':'": (
        "Write each entry as 'key: value', with a space after the colon."
    ),
}


@dataclass(frozen=True)
class Node:
    """A scalar (`text`), a list (`items`) or a mapping (`pairs`)."""

    file: str
    line: int
    text: str | None = None
    items: tuple[Node, ...] | None = None
    pairs: tuple[tuple[Node, Node], ...] | None = None

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def is_empty(self) -> bool:
        return self.text in _EMPTY

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.place}: {message}")

    def scalar(self, wanted: str) -> str:
        if self.text is None:
            self.fail(f"expected {wanted}. Quote it if it begins with a bracket.")
        return self.text

    def expression(self) -> str:
        # YAML takes [a*dt + b*dW] for a list.
        if self.items is not None and len(self.items) == 1 and self.items[0].text:
            return f"[{self.items[0].text}]"
        text = self.scalar("an expression")
        if self.is_empty:
            self.fail("an expression is missing here. Write 0 for none.")
        return text

    def mapping(self, wanted: str) -> tuple[tuple[Node, Node], ...]:
        if self.is_empty:
            return ()
        if self.pairs is None:
            self.fail(f"expected {wanted}, with a space after each colon.")
        return self.pairs


class Entries(dict[Any, tuple[Node, Node]]):
    """A mapping's (key node, value node) pairs by what the key means, each meaning once."""

    def add(self, meaning: Any, key: Node, value: Node) -> None:
        if meaning in self:
            first = self[meaning][0]
            key.fail(
                f"'{key.text}' is given twice, on line {first.line} and line {key.line}. Keep one."
            )
        self[meaning] = key, value


def _rejoined(children: list[Node], is_mapping: bool) -> list[Node]:
    """YAML cuts max(a, b) at its comma, so the pieces are joined again."""
    joined: list[Node] = []
    index = 0
    while index < len(children):
        first, last = children[index], index
        text = first.text or ""
        while text.count("(") > text.count(")"):
            # In a mapping each later piece has become a key, with an empty value.
            is_key = is_mapping and last % 2 == 0
            last += 1 + is_key
            if last >= len(children) or not children[last].text:
                return children
            if is_key and children[last - 1].text != "":
                return children
            text += f", {children[last].text}"
        joined.append(replace(first, text=text) if last > index else first)
        if is_mapping and (last - index) % 2:
            last += 1
            if children[last].text != "":
                return children
        index = last + 1
    return joined


class _Composer:
    def __init__(self, file: str, events: Iterator[Any]) -> None:
        self._file, self._events = file, events
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._count = 0

    def documents(self) -> Iterator[Node]:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                yield self._node(event, 0)

    def _node(self, event: Any, depth: int) -> Node:
        here = Node(self._file, event.start_mark.line + 1)
        before = self._count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                here.fail(
                    f"'*{event.anchor}' is not an alias defined above. A value cannot begin with"
                    " '*'."
                )
            node, size = self._anchors[str(event.anchor)]
            self._grow(here, size)
            return node
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            here.fail("YAML tags ('!...') are not used in model files. Remove the tag.")
        if depth > limits.YAML_DEPTH:
            here.fail(f"nested more deeply than the limit of {limits.YAML_DEPTH} levels.")
        if isinstance(event, yaml.ScalarEvent):
            self._grow(here, 1 + len(event.value) // 100)
            try:
                # JSON writers escape a letter such as 𝜎 as two halves.
                text = event.value.encode("utf-16", "surrogatepass").decode("utf-16").strip()
            except UnicodeDecodeError:
                here.fail("an escape such as \\ud835 is half of a letter. Write the letter itself.")
            quoted = _QUOTED.fullmatch(text) if text[:1] in "“„‘" else None
            line = here.line + (event.style in ("|", ">"))
            node = Node(self._file, line, text=quoted[1] if quoted else text)
        else:
            self._grow(here, 1)
            children = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            if event.flow_style:
                children = _rejoined(children, isinstance(event, yaml.MappingStartEvent))
            if isinstance(event, yaml.SequenceStartEvent):
                node = Node(self._file, here.line, items=tuple(children))
            else:
                pairs = zip(children[::2], children[1::2], strict=True)
                node = Node(self._file, here.line, pairs=tuple(pairs))
        if event.anchor:
            self._anchors[event.anchor] = node, self._count - before
        return node

    def _grow(self, here: Node, size: int) -> None:
        self._count += size
        if self._count > limits.YAML_NODES:
            here.fail(
                f"more than the limit of {limits.YAML_NODES:,} values, counting aliases in full."
            )


def _quoted(line: re.Match[str]) -> str:
    value, depth = line["value"], 0
    for position, character in enumerate(value if value[0] != "-" else ""):
        depth += (character in "[{") - (character in "]}")
        if not depth:
            if value[position + 1 :].strip()[:1] in ("", ",", "]", "}"):
                return line[0]
            break
    if depth or ": " in value:
        return line[0]
    return f"{line['key']}{json.dumps(value, ensure_ascii=False)}{line['rest']}"


def as_yaml(text: str) -> str:
    """Without tabs, and with quotes around formulas that YAML cannot read bare: [b - y] dt."""
    # YAML forbids tabs where people put them, and no value of ours depends on one.
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text).replace("\t", " ")
    quoted = _BARE_FORMULA.sub(_quoted, text)
    if quoted != text:
        try:
            deque(islice(yaml.parse(text, Loader=yaml.BaseLoader), 2 * limits.YAML_NODES), maxlen=0)
        except yaml.YAMLError:
            return quoted
    return text


def read_document(file: str, text: str) -> Node:
    has_tabs, text = "\n\t" in text, as_yaml(text)
    try:
        composer = _Composer(file, yaml.parse(text, Loader=yaml.BaseLoader))
        documents = [node for node in composer.documents() if not node.is_empty]
    except yaml.MarkedYAMLError as error:
        problem = error.problem or "syntax error"
        unclosed = "expected ':'" in problem or "stream" in problem
        mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
        hint = next(
            (hint for cause, hint in _HINTS.items() if cause in problem),
            "Check the indentation and brackets, and quote a value that begins with a bracket.",
        )
        if has_tabs and "block" in problem:
            hint = "Lines are indented with both tabs and spaces. Use spaces throughout."
        Node(file, mark.line + 1 if mark else 1).fail(f"not valid YAML: {problem}. {hint}")
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        Node(file, line).fail(f"a control character (U+{error.character:04X}). Remove it.")
    if not documents:
        raise InputError(
            f"{file}: the file is empty. 'stochexp models' lists models to start from."
        )
    if len(documents) > 1:
        documents[1].fail("a second YAML document begins here. Keep one model to a file.")
    return documents[0]
