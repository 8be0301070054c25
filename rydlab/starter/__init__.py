"""The files that `rydlab init` writes: the stations and the driver beside this module, and the presets."""

from importlib.resources import files
from pathlib import Path

from rydlab.experiment import preset_names, preset_text
from rydlab.inputs.errors import InputError


def starter_files() -> dict[str, str]:
    """The text of each file, by its path within the new folder."""
    texts = {}
    # Stations and the driver share the top folder, since a station file finds the modules that lie beside it.
    for folder in ("stations", "driver"):
        for file in sorted((files(__name__) / folder).iterdir(), key=lambda file: file.name):
            texts[file.name.removesuffix(".template")] = file.read_text(encoding="utf-8")
    return texts | {f"experiments/{name}.toml": preset_text(name) for name in preset_names()}


def write_starter_files(folder: Path) -> tuple[list[str], list[str]]:
    """Writes the files that `folder` lacks, and returns their names and the names of those that it had already."""
    written, kept = [], []
    for name, text in starter_files().items():
        path = folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {path.parent}: {error.strerror}") from None
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
            written.append(name)
        except FileExistsError:
            kept.append(name)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}") from None
    return written, kept
