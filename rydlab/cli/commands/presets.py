from typing import Annotated

import typer


def command(
    name: Annotated[str | None, typer.Argument(help="Print this preset as an experiment file to start from.")] = None,
) -> None:
    """List the ready-made experiments, or print one."""
    from rydlab.experiment import preset_names, preset_text

    if name is not None:
        print(preset_text(name), end="")
        return
    for preset in preset_names():
        print(f"{preset:<17}{preset_text(preset).splitlines()[0].removeprefix('# ')}")
