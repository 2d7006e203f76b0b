"""Help with misspelled names."""

from collections.abc import Iterable
from difflib import get_close_matches


def suggest(name: object, known: Iterable[str]) -> str:
    """Return the end of an error message: the near miss, or else the known names."""
    by_folded = {option.casefold(): option for option in known}
    near = get_close_matches(str(name).casefold(), by_folded, n=1)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    return f"Known: {', '.join(by_folded.values()) or 'none'}."
