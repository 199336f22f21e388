"""When two spellings are the same name."""

import unicodedata


def tidy(text: object) -> str:
    """Collapse spaces and compose accents, so that text which looks the same is the same."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split())


def fold(name: str) -> str:
    """What two spellings of one name have in common: all but letter case and spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())
