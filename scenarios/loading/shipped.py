"""The scenarios that come with the package."""

from pathlib import Path

from hil.errors import InputError, suggest

LIBRARY = Path(__file__).parent.parent / "library"


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(LIBRARY.glob("*.toml"), key=lambda path: path.stem)}


def find(scenario: str | Path, folder: Path = Path()) -> Path:
    """The file that `scenario` names, relative to `folder`; failing that, the shipped scenario of that name."""
    path = folder / scenario
    try:
        if path.is_file():
            return path
        if str(scenario) in shipped():
            return shipped()[str(scenario)]
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a scenario file")
        nearby = [str(Path(scenario).parent / other.name) for other in path.parent.glob("*.toml")]
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    raise InputError(
        f"no file or shipped scenario is named '{scenario}'. {suggest(str(scenario), [*shipped(), *nearby])}"
    )
