"""`hydro equations`: the PDEs of a rule, as text, LaTeX or JSON.

A rule gives the rates at which cells on a lattice jump, divide and die. Its PDEs are for the
density ρ and the correlations C of neighbouring sites, one for each direction of a bond. The
*closure* says which correlations are kept: those of such pairs, or none.

The decorator adds the flags that set the rule and the closure, and passes those given as `changes`,
a dict such as {"rule.p": 0.9} that overrides the problem file.
"""

import sys
from typing import Annotated, Any

import typer

from hydro_cli.flags import RULE_FLAGS, ProblemFile, problem_flags, settings_from
from hydro_cli.json_output import print_json
from hydro_cli.shared_flags import Json
from hydro_cli.spelling import spelled_out
from hydro_cli.terminal import print_data, prose_width


@problem_flags(only=[*RULE_FLAGS, "closure"])
def command(
    changes: dict[str, Any],
    file: ProblemFile = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX (amsmath).")] = False,
    json: Json = False,
    all_directions: Annotated[
        bool, typer.Option("--all-directions", help="Also print those that follow by rotation.")
    ] = False,
) -> None:
    """Print a rule's PDEs, equilibrium correlation and diffusivity.

    A named rule's parameters that are not given stay symbols; so do "--proliferation symbolic" and
    "--death symbolic".
    """
    from hydro.derivation.notation import Latex, Text
    from hydro.derivation.printing import render
    from hydro.derivation.symbolic import as_data, symbolic_equations
    from hydro.model.closures import CLOSURES
    from hydro.validation import choice

    settings = settings_from(file, changes)
    closure = choice("closure", settings["run"].get("closure", "pair"), CLOSURES)
    derived = symbolic_equations(settings["rule"], closure)
    if json:
        print_json(as_data(derived))
    elif latex:
        print_data(render(derived, Latex(), all_directions))
    else:
        # Symbols are spelled out before the lines are broken, since that changes their length.
        style = Text(prose_width(), lambda text: spelled_out(text, sys.stdout.encoding))
        print(render(derived, style, all_directions))
