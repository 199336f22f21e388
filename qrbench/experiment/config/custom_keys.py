"""The keys that only the entry of a user's own method has."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from qrbench.system.files import without_folders
from qrbench.validation import Section, as_list


class CustomKeys(Section):
    """`files` are those that its code depends on. Its own intervals are scored at `level`, unless `se` is none."""

    files: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)
    se: Literal["auto", "none"] | None = None
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95

    def with_shared(self, options: dict[str, Any], folder: Path) -> "CustomKeys":
        """A method that takes `level` or `files` itself gets them. They count here too, if they are such."""
        shared: dict[str, Any] = {}
        level = options.get("level")
        if isinstance(level, float) and 0 < level < 1:
            shared["level"] = level
        files = as_list(options.get("files"))
        if isinstance(files, list):
            shared["files"] = [name for name in files if isinstance(name, str) and _is_file(folder, name)]
        return self.model_copy(update=shared)

    @property
    def given(self) -> dict[str, Any]:
        """The keys that ask for something, as a stored run shows them."""
        keys = self.model_dump(exclude_defaults=True)
        if self.files:
            keys["files"] = [without_folders(name) for name in self.files]
        return keys


def _is_file(folder: Path, name: str) -> bool:
    return (folder / Path(name).expanduser()).is_file()
