import json
from typing import Annotated

import typer


def command(
    species: Annotated[str, typer.Argument(metavar="SPECIES", help="Such as Rb87 or Cs133.")],
    s: Annotated[str, typer.Argument(metavar="S", help="The state that the atoms start in, such as 48S1/2,1/2.")],
    p: Annotated[str, typer.Argument(metavar="P", help="The state that is counted, such as 48P3/2,1/2.")],
    field_gauss: Annotated[float, typer.Option(help="The magnetic field along the quantisation axis.")] = 0.0,
    temperature_k: Annotated[float, typer.Option(help="Of the black-body radiation, for the lifetimes.")] = 300.0,
    angle_deg: Annotated[float, typer.Option(min=0, max=180, help="Between that axis and the pair, for C6.")] = 90.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Print the carrier, C3, C6 and lifetimes of two Rydberg states. Needs the extra [atomic]."""
    from rydlab.experiment.states import States
    from rydlab.inputs.problems import validate
    from rydlab.inputs.toml_text import format_value

    asked = {"species": species, "s": s, "p": p, "field_gauss": field_gauss, "temperature_k": temperature_k}
    states = validate(States, asked, "states")
    found = states.model_dump(exclude_none=True) | {"angle_deg": angle_deg} | states.numbers(angle_deg)
    lines = [f"{key} = {format_value(value)}" for key, value in found.items()]
    print(json.dumps(found, indent=2) if as_json else "\n".join(lines))
