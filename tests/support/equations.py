"""Models from one line, for the tests of simulation."""

import stochexp_cli as sx


def model_text(equations, initial, calculus="ito", rho=None):
    """`equations` are separated by semicolons. `rho` correlates two drivers."""
    lines = [f"calculus: {calculus}", f"initial: {{{initial}}}"]
    if rho is not None:
        lines.append(f"correlation: [[1, {rho}], [{rho}, 1]]")
    return "\n".join([*lines, "equations:", *(f"  {e.strip()}" for e in equations.split(";"))])


def model(*arguments, **options):
    return sx.parse_model(model_text(*arguments, **options))


def module_of(scheme):
    """The names that the scheme's Python form defines."""
    exec(scheme.render("python"), names := {})
    return names
