"""The settings that settle what a file leaves open. Each is a config key and a command-line option."""

from typing import Annotated, Literal

from pydantic import Field

from qrbench.settings import Section


class ReadOptions(Section):
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    sheet: str | None = None
    categorical: list[str] = Field(default_factory=list)


def option(name: str, value: str) -> str:
    """How to give a setting, in both of its spellings."""
    return f"--{name.replace('_', '-')} {value} (in a config, {name}: {value})"
