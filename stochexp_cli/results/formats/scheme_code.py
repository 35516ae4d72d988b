"""A scheme as a Python module or a C99 file, each with a step and the drawing of its integrals."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from stochexp_cli.algebra.words import Word, word_grade
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.drivers import SINGULAR_PIVOT
from stochexp_cli.results.formats import c as c_file
from stochexp_cli.results.formats import python as python_file
from stochexp_cli.results.formats.names import distinct, in_ascii
from stochexp_cli.results.formats.program import Language, Program
from stochexp_cli.results.formats.scheme_view import SchemeView
from stochexp_cli.results.notes import letters_of
from stochexp_cli.simulation.integrals import (
    ELAPSED,
    FEWEST_PARTS,
    THINNING,
    Recipe,
    recipe,
)
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.expr import ONE, Expr, product, symbol, symbols_in, total
from stochexp_cli.symbolic.printing import Printer
from stochexp_cli.symbolic.singularities import nested, root_bases

_PYTHON_ARGUMENTS = ("h", "state", "rng", "size", "np", "integrals")


class _Polynomial(Printer):
    """Writes a polynomial with decimal coefficients, as both languages read it."""

    def __init__(self, names: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self._names = names or {}

    def code(self, expr: Expr) -> str:
        return self(rounded(expr, 17))

    def symbol(self, name: str) -> str:
        return self._names.get(name, name)

    def power(self, base: str, exponent: str) -> str:
        return "*".join([base] * int(exponent))


def _has_roots(view: SchemeView) -> bool:
    process = view.scheme.process
    return not symbols_in(root_bases(nested(process.fields))).isdisjoint(process.variables)


def _notes(view: SchemeView, drawn: Recipe) -> Iterator[str]:
    yield from view.notes()
    if view.scheme.order.sense == "weak" and not drawn.is_exact:
        yield "draw matches the integrals' moments to this order. Paths are not to be trusted."
    elif not drawn.is_exact:
        yield "draw is exact for the increments, and keeps the order for the other integrals."
    if _has_roots(view):
        yield "The base of a root counts as 0 where it is negative. Nothing else guards it."


def _language(view: SchemeView, plain: Language, prefix: str) -> Language:
    if not _has_roots(view):
        return plain

    def function(name: str) -> str:
        return f"{prefix}{name}" if name in ("sqrt", "pow") else plain.function(name)

    return Language(plain.shared, plain.result, function, plain.choice)


def _add_terms(
    view: SchemeView, program: Program, step: str, integral: Callable[[Word], str]
) -> None:
    names = {f"I{word}": integral(word) for word in view.scheme.words} | {view.step: step}
    printer = _Polynomial(names)
    for term in view.scheme.terms:
        # A correlation in the multiplier goes to the coefficient, where parameters have names.
        groups: dict[Expr, list[Expr]] = {}
        for monomial, scalar in view.multiplier(term, lambda w: symbol(f"I{w}")).terms.items():
            others = product(factor for factor in monomial if factor[0].name not in names)
            own = product((factor for factor in monomial if factor[0].name in names), scalar)
            groups.setdefault(others, []).append(own)
        for others, parts in groups.items():
            coefficient = rounded(term.coefficient * others, view.digits)
            program.add(term.row, coefficient, [f"({printer.code(total(parts))})"])


def _add_correlations(view: SchemeView, drawn: Recipe, program: Program) -> None:
    for index, rho in enumerate(drawn.correlations.values()):
        program.add(index, rounded(rho, view.digits), [])


def _in_correlation(drawn: Recipe) -> list[str]:
    return sorted(symbols_in(drawn.correlations.values()))


def _assignments(drawn: Recipe) -> Iterator[tuple[str, str]]:
    printer = _Polynomial()
    for stage in drawn.stages:
        # A running integral is made from shorter ones, as they were before this part.
        names = reversed(stage) if tuple(stage) == drawn.running else stage
        yield from ((name, printer.code(stage[name])) for name in names)


def _python_draw(drawn: Recipe) -> Iterator[str]:
    code = _Polynomial().code
    yield f"\n\ndef _draw({', '.join(['rng', 'h', 'size', *drawn.correlations])}):"
    for entry in drawn.factor:
        if entry.pivot is None:
            yield f"    if np.any({code(entry.rest)} < -{SINGULAR_PIVOT}):"
            yield '        raise ValueError("the correlation is not positive semi-definite")'
            yield f"    {entry.name} = np.sqrt(np.maximum({code(entry.rest)}, 0.0))"
        elif entry.pivot == ONE:
            yield f"    {entry.name} = {code(entry.rest)}"
        else:
            pivot = f"np.where({code(entry.pivot)} > {SINGULAR_PIVOT}, {code(entry.pivot)}, np.inf)"
            yield f"    {entry.name} = ({code(entry.rest)})/{pivot}"
    indent = "    "
    if drawn.exponent:
        growth = f"np.min(h)**-({drawn.exponent})/{THINNING}"
        yield f"    parts = max({FEWEST_PARTS}, int(np.ceil({growth})))"
        yield f"    {' = '.join(drawn.running)} = 0.0"
        yield f"    for {ELAPSED} in range(parts):"
        indent *= 2
    yield from (f"{indent}{name} = rng.standard_normal(size)" for name in drawn.normals)
    yield from (f"{indent}{name} = {value}" for name, value in _assignments(drawn))
    yield f"    unit = np.sqrt(h{'/parts' * bool(drawn.exponent)})"
    yield "    return {"
    yield from (f"        {w}: {drawn.result(w)}*unit**{word_grade(w)}," for w in drawn.words)
    yield "    }"


def python(view: SchemeView) -> Iterator[str]:
    scheme, drawn = view.scheme, recipe(view.scheme)
    spelt = python_file.python_names(view.parameters)
    chosen = distinct(view.parameters, spelt.__getitem__, _PYTHON_ARGUMENTS, "_")
    names = {name: chosen[name] for name in view.parameters}
    states = {state: f"_y{row}" for row, state in enumerate(scheme.states)}
    language = _language(view, python_file.PYTHON, "_")
    program = Program(language, {TIME_NAME: "t", **names, **states})
    _add_terms(view, program, "h", lambda word: f"_i{scheme.words.index(word)}")

    yield from python_file.opening(_notes(view, drawn), names)
    yield f"STATES = {list(scheme.states)!r}"
    yield f"WORDS = {list(scheme.words)}"
    if language is not python_file.PYTHON:
        yield "\n\ndef _sqrt(base):\n    return np.sqrt(np.maximum(base, 0.0))"
        yield "\n\ndef _pow(base, exponent):"
        yield "    return np.power(np.where(exponent % 1, np.maximum(base, 0.0), base), exponent)"
    yield f"\n\ndef step({', '.join(['t', 'h', 'state', 'integrals', *names.values()])}):"
    yield '    """The state at t + h. STATES and WORDS are the keys; values may be arrays."""'
    inputs = {name: name for name in ("t", "h", *names.values())}
    inputs |= {local: f"state[{state!r}]" for state, local in states.items()}
    inputs |= {f"_i{place}": f"integrals[{word}]" for place, word in enumerate(scheme.words)}
    yield from (f"    {name} = np.asarray({x}, dtype=np.float64)" for name, x in inputs.items())
    shapes = ", ".join(f"{name}.shape" for name in inputs)
    yield f"    _zero = np.zeros(np.broadcast_shapes({shapes}))[()]"
    yield f"    {' = '.join(f'_r{row}' for row in range(len(states)))} = _zero"
    yield from (f"    {statement}" for statement in program.statements)
    results = (f"{state!r}: _y{row} + _r{row}" for row, state in enumerate(states))
    yield f"    return {{{', '.join(results)}}}"

    correlations = Program(python_file.PYTHON, names)
    _add_correlations(view, drawn, correlations)
    arguments = [names[name] for name in _in_correlation(drawn)]
    entries = [f"_r{index}" for index in range(len(drawn.correlations))]
    yield f"\n\ndef draw({', '.join(['rng', 'h', 'size', *arguments])}):"
    yield '    """The integrals of one step h for `size` paths, from a numpy Generator."""'
    yield from (f"    {entry} = 0.0" for entry in entries)
    yield from (f"    {statement}" for statement in correlations.statements)
    yield f"    return _draw({', '.join(['rng', 'h', 'size', *entries])})"
    yield from _python_draw(drawn)


def _c_arguments(parameters: Sequence[str]) -> list[str]:
    chosen = distinct(parameters, lambda name: f"p_{in_ascii(name)}", (), "_")
    return [chosen[name] for name in parameters]


def _c_step(view: SchemeView) -> Iterator[str]:
    scheme = view.scheme
    inputs = [TIME_NAME, view.step, *scheme.states, *view.parameters]
    language = _language(view, c_file.C, "scheme_")
    program = Program(language, {name: f"p[{index}]" for index, name in enumerate(inputs)})
    _add_terms(view, program, "p[1]", lambda word: f"integrals[{scheme.words.index(word)}]")
    if language is not c_file.C:
        yield "\ndouble scheme_sqrt(double base) { return sqrt(base < 0 ? 0 : base); }"
        yield "\ndouble scheme_pow(double base, double exponent)\n{"
        yield "    return pow(base < 0 && exponent != floor(exponent) ? 0 : base, exponent);\n}"
    titles = [f"the change in {state}" for state in scheme.states]
    yield from c_file.function("scheme_change", inputs, program, titles, has_integrals=True)
    arguments, rows = _c_arguments(view.parameters), range(len(scheme.states))
    yield ""
    yield from c_file.comments(
        [
            *(f"state[{row}] is {state}" for row, state in enumerate(scheme.states)),
            "out is the state at t + h. It may be the same array as state.",
        ]
    )
    declared = "".join(f"double {argument}, " for argument in arguments)
    yield (
        "void step(double t, double h, const double *state, const double *integrals, "
        f"{declared}double *out)\n{{"
    )
    yield f"    double change[{len(rows)}];"
    passed = ["t", "h", *(f"state[{row}]" for row in rows), *arguments, "integrals", "change"]
    yield f"    scheme_change({', '.join(passed)});"
    yield from (f"    out[{row}] = state[{row}] + change[{row}];" for row in rows)
    yield "}"


def _c_draw(view: SchemeView, drawn: Recipe) -> Iterator[str]:
    code, parameters = _Polynomial().code, _in_correlation(drawn)
    if drawn.correlations:
        program = c_file.program_for(parameters)
        _add_correlations(view, drawn, program)
        titles = list(drawn.correlations)
        yield from c_file.function("scheme_correlation", parameters, program, titles, False)
    growth = f"ceil(pow(h, -{float(drawn.exponent)!r})/{THINNING})"
    parts = f"(long)fmax({FEWEST_PARTS}, {growth})" if drawn.exponent else "(void)h, 1"
    yield f"\nstatic long scheme_parts(double h) {{ return {parts}; }}"
    yield "\n/* How many independent standard normal variates draw takes for a step h. */"
    yield f"long normal_count(double h) {{ return {len(drawn.normals)}*scheme_parts(h); }}"
    arguments = _c_arguments(parameters)
    declared = "".join(f"double {argument}, " for argument in arguments)
    yield f"\nvoid draw(const double *normals, double h, {declared}double *integrals)\n{{"
    yield "    const long parts = scheme_parts(h);"
    yield "    const double unit = sqrt(h/(double)parts);"
    yield "    (void)normals, (void)integrals, (void)unit;"
    if drawn.correlations:
        yield f"    double r[{len(drawn.correlations)}];"
        yield f"    scheme_correlation({', '.join([*arguments, 'r'])});"
    yield from (f"    const double {n} = r[{i}];" for i, n in enumerate(drawn.correlations))
    for entry in drawn.factor:
        rest = code(entry.rest)
        if entry.pivot is None:
            value = f"{rest} < -{SINGULAR_PIVOT} ? NAN : sqrt(fmax({rest}, 0))"
        elif entry.pivot == ONE:
            value = rest
        else:
            value = f"{code(entry.pivot)} > {SINGULAR_PIVOT} ? ({rest})/{code(entry.pivot)} : 0"
        yield f"    const double {entry.name} = {value};"
    yield from (f"    double {name} = 0;" for name in drawn.running)
    indent = "    " * (1 + bool(drawn.exponent))
    if drawn.exponent:
        yield f"    for (double {ELAPSED} = 0; {ELAPSED} < (double)parts; {ELAPSED}++) {{"
    yield from (f"{indent}const double {name} = *normals++;" for name in drawn.normals)
    for name, value in _assignments(drawn):
        yield f"{indent}{'const double ' * (name not in drawn.running)}{name} = {value};"
    if drawn.exponent:
        yield "    }"
    for place, word in enumerate(drawn.words):
        yield f"    integrals[{place}] = {drawn.result(word)}{'*unit' * word_grade(word)};"
    yield "}"


def c(view: SchemeView) -> Iterator[str]:
    drawn = recipe(view.scheme)
    yield from c_file.comments(_notes(view, drawn))
    yield "#include <math.h>\n"
    yield "/* integrals[i] is the integral of the word scheme_words[i]. */"
    yield f"const int scheme_word_count = {len(drawn.words)};"
    words = "".join(f'"{letters_of(word)}", ' for word in drawn.words)
    yield f"const char *const scheme_words[] = {{{words}0}};"
    yield from _c_step(view)
    yield from _c_draw(view, drawn)
