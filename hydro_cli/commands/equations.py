"""hydro equations"""

from typing import Annotated, Any

import typer

from hydro_cli.flags import RULE_FLAGS, Json, ProblemFile, problem_flags, settings_from
from hydro_cli.reporting import print_json


@problem_flags(only=[*RULE_FLAGS, "closure"])
def command(
    changes: dict[str, Any],
    file: ProblemFile = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX (amsmath).")] = False,
    json: Json = False,
) -> None:
    """Print a rule's PDEs, equilibrium correlation and diffusivity.

    Parameters that are not given stay symbols; so do "--proliferation symbolic" and
    "--death symbolic".
    """
    from hydro.derivation.printing import render
    from hydro.derivation.symbolic import as_data, symbolic_equations
    from hydro.model.closures import CLOSURES
    from hydro.validation import choice

    settings = settings_from(file, changes)
    closure = choice("closure", settings["run"].get("closure", "pair"), CLOSURES)
    derived = symbolic_equations(settings["rule"], closure)
    if json:
        print_json(as_data(derived))
    else:
        print(render(derived, latex))
