"""A model's text with values given to its parameters, and the rest as the user wrote it."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from stochexp_cli.errors import InputError
from stochexp_cli.model import sections
from stochexp_cli.model.document import Node, as_yaml, read_document
from stochexp_cli.model.loading import parse_model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.settings import parse_settings
from stochexp_cli.symbolic.generic import as_symbol, is_function


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"(-?[\w.(][-+*/^\w.() ]*)?", text)
    return text if plain else json.dumps(text, ensure_ascii=False)


def _expression(node: Node) -> str:
    return "" if node.is_empty else node.expression()


def _without_section(text: str, wanted: str) -> tuple[str, str, list[str]]:
    """The text before and after a top-level key with its value, and the lines between."""
    root: Any = next(n for n in yaml.compose_all(text, yaml.BaseLoader) if n.value)
    for key, value in root.value:
        if key.value.casefold() == wanted:
            while not isinstance(value, yaml.ScalarNode) and not value.flow_style:
                value = value.value[-1]
                value = value[1] if isinstance(value, tuple) else value
            start = text.rfind("\n", 0, key.start_mark.index) + 1
            stop = text.index("\n", max(value.end_mark.index - 1, key.end_mark.index)) + 1
            return text[:start], text[stop:], text[start:stop].splitlines()
    stop = text.rfind("\n", 0, root.end_mark.index) + 1
    return text[:stop], text[stop:], []


def _section(key: str, entries: Mapping[str, str], old: list[str], indent: str) -> Iterator[str]:
    """Each old comment stays with its entry, or else goes above the entries."""
    comments: dict[str, str] = {}
    yield f"{indent}{key}:\n"
    for line in old:
        code, comment = re.split(r"(?:^|\s)(?=#)|$", line, maxsplit=1)
        name = code.strip(" -").partition(":")[0].strip()
        if name in entries:
            comments[name] = f"  {comment}" * bool(comment)
        elif comment:
            yield f"{indent}  {comment}\n"
    for name, value in entries.items():
        yield f"{indent}  {name}: {_scalar(value)}".rstrip() + comments.get(name, "") + "\n"


def _with_section(text: str, key: str, entries: Mapping[str, str]) -> str:
    before, after, old = _without_section(text, key)
    first = re.search(r"(?m)^( *)[^\s#%-]", text)
    indent = first[1] if first else ""
    return before + "".join(_section(key, entries, old, indent) if entries else ()) + after


def _in_blocks(text: str) -> str:
    """A model written as one flow mapping, as JSON is, has no lines to edit."""
    text = as_yaml(text).rstrip("\n") + "\n"
    root: Any = next(n for n in yaml.compose_all(text, yaml.BaseLoader) if n.value)
    if not root.flow_style and not re.search(r":\s+\*\w", text):
        return text

    def plain(node: Node) -> Any:
        if node.pairs is not None:
            return {key.text: plain(value) for key, value in node.pairs}
        return node.text if node.items is None else list(map(plain, node.items))

    document = plain(read_document("model", text))
    return yaml.safe_dump(document, allow_unicode=True, sort_keys=False, width=1 << 20)


def _with_formulas(text: str, formulas: Mapping[str, str], generic: tuple[str, ...]) -> str:
    node = sections.top_level(read_document("model", text)).get("definitions")
    pairs = [pair for part in (node.items or [node] if node else []) for pair in part.pairs or ()]
    text = _with_section(
        text, "definitions", {str(key.text): _expression(v) for key, v in pairs} | dict(formulas)
    )
    given = set(map(as_symbol, formulas))
    left = [function for function in generic if as_symbol(function) not in given]
    before, after, old = _without_section(text, "functions")
    indent = old[0][: len(old[0]) - len(old[0].lstrip())]
    return before + f"{indent}functions: [{', '.join(left)}]\n" * bool(left) + after


def with_start_time(text: str, time: str) -> str:
    states = parse_model(text).states
    text = _in_blocks(text)
    node = sections.top_level(read_document("model", text)).get("initial")
    entries = {}
    if node is not None and node.text is None:
        entries = {str(key.text): _expression(v) for key, v in node.mapping("the initial values")}
    elif node is not None and not node.is_empty:
        entries = {states[0]: _expression(node)}
    return _with_section(text, "initial", entries | {TIME_NAME: time})


def with_parameters(text: str, values: Mapping[str, str]) -> str:
    """`values` are as `--set` takes them. Every other parameter is listed too, so that it loads."""
    parsed = parse_settings(f"{name}={value}" for name, value in values.items())
    written = dict(zip(parsed, values.values(), strict=True))
    before, after = parse_model(text), parse_model(text, values=parsed)
    text = _in_blocks(text)
    declared = sections.parameters_of(sections.top_level(read_document("", text)).get("parameters"))
    entries = {name: _expression(value) for name, (_, value) in (declared or {}).items()}
    entries |= {n: "" for n in (*before.parameters, *after.parameters) if n not in entries}
    entries |= {name: value for name, value in written.items() if not is_function(name)}
    text = _with_section(text, "parameters", entries)
    if formulas := {name: value for name, value in written.items() if is_function(name)}:
        text = _with_formulas(text, formulas, before.functions)
    result = parse_model(text)
    if (result.fields, result.initial) != (after.fields, after.initial):
        raise InputError("the values cannot be written into this model's text. Give them by --set.")
    return text
