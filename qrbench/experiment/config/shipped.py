"""The configs that come with qrbench."""

from pathlib import Path

from qrbench.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[2]


def shipped_configs() -> dict[str, Path]:
    # A wheel has them inside the package, and a checkout beside it.
    folder = _PACKAGE / "configs"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(config: str | Path) -> Path:
    """The file that a path, or the name of a shipped config, stands for."""
    path = Path(config)
    shipped = shipped_configs()
    if path.is_file():
        return path
    if str(config) in shipped:
        return shipped[str(config)]
    raise InputError(f"{config} is neither a config file nor a shipped config. {suggest(path.stem, shipped)}")
