"""The syntax of a formula: Python's for expressions, and backticks around an odd name."""

from __future__ import annotations

import ast
import keyword
import re
from functools import cached_property

LONGEST_TEXT, DEEPEST = 4000, 100
# Quoted text comes first, so that nothing in it is taken for a sign or a comment.
PIECES = re.compile(r"""`[^`\n]+`|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|#[^\r\n]*|[\s≤≥−×]""")
SIGNS = {"≤": "<=", "≥": ">=", "−": "-", "×": "*"}
QUOTING = "A name with spaces or signs goes between backticks, as in `pressure drop`"


class FormulaError(ValueError):
    """A fault whose message already says where it is."""


def written(name: str) -> str:
    """Return a name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _plain(piece: re.Match[str]) -> str:
    text = piece[0]
    return text if text[0] in "`'\"" else SIGNS.get(text, " " * len(text))


def _unquoted(piece: re.Match[str]) -> str:
    """Python sees a name of the same length, so that every place stays where it was."""
    return "_" * len(piece[0]) if piece[0][0] == "`" else piece[0]


class Source:
    """A parsed text. ``title`` begins each error message."""

    def __init__(self, text: str, title: str, longest: int = LONGEST_TEXT) -> None:
        self.title = title
        if len(text) > longest:
            raise FormulaError(f"{title}: it is longer than {longest} characters")
        self._text = PIECES.sub(_plain, text).strip()
        self._code = PIECES.sub(_unquoted, self._text)
        if not self._text:
            raise FormulaError(f"{title}: it is empty")
        too_deep = FormulaError(f"{title}: it is nested more than {DEEPEST} deep")
        try:
            self.tree = ast.parse(self._code, mode="eval").body
        except SyntaxError as error:
            if "too many nested" in error.msg:
                raise too_deep from None
            raise self._syntax_error(error) from None
        except (RecursionError, MemoryError):
            raise too_deep from None
        except ValueError:
            raise FormulaError(f"{title}: it has a character that is not text") from None
        if _depth(self.tree) > DEEPEST:
            raise too_deep

    def spelling(self, node: ast.expr) -> str:
        return self._text[self._position(node.col_offset) : self._position(node.end_col_offset)]

    def name(self, node: ast.Name | ast.Attribute) -> str:
        """Return the name as it was typed: Python's own reading turns a micro sign into a mu."""
        spelling = self.spelling(node)
        if isinstance(node, ast.Attribute):
            spelling = spelling.partition(".")[2].strip()
        if "`" in spelling and not re.fullmatch("`[^`]+`", spelling):
            raise self.error(node, "an operator is missing beside a quoted name")
        return spelling.strip("`")

    def replaced(self, parts: list[tuple[ast.expr, str]]) -> str:
        """Return the text with other texts in place of some nodes, given from left to right."""
        text = self._text
        for node, new in reversed(parts):
            start, end = map(self._position, (node.col_offset, node.end_col_offset))
            text = text[:start] + new + text[end:]
        return text

    def error(self, node: ast.expr, cause: object) -> FormulaError:
        part = self.spelling(node)
        shown = part if len(part) <= 60 else f"{part[:57]}..."
        place = f"{shown!r} at character {self._position(node.col_offset) + 1}"
        return FormulaError(f"{self.title}, in {place}: {cause}")

    def _position(self, offset: int | None) -> int:
        """Python counts bytes."""
        return self._characters[offset or 0]

    @cached_property
    def _characters(self) -> list[int]:
        return [place for place, letter in enumerate(self._code + " ") for _ in letter.encode()]

    def _syntax_error(self, error: SyntaxError) -> FormulaError:
        at = (error.offset or 0) - 1
        if 0 <= at < len(self._text):
            place = f"at character {at + 1}, where it says {self._text[at : at + 20]!r}"
        else:
            place = f"at its end, after {self._text[-20:]!r}"
        cause = error.msg.partition(". ")[0]
        words = set(re.findall(r"\w+", self._code)) - {"and", "or", "not", "if", "else", "in"}
        reserved = sorted(filter(keyword.iskeyword, words - {"True", "False", "None"}))
        hint = ""
        if "for" in reserved:
            hint = ". There are no loops: arithmetic on a list applies to each of its values"
        elif reserved:
            hint = f". Write {written(reserved[0])}, with the backticks, if that is a name"
        elif re.search(r"(?<![<>=!])=(?!=)", self._code):
            hint = ". Write only what follows the = sign, or compare with =="
        elif re.search(r"\w\s+\w|\d[^\W\d]|[`°$?]", self._code):
            hint = f". A product needs a *. {QUOTING}"
        return FormulaError(f"{self.title}: it is no formula ({cause}) {place}{hint}")


def _depth(tree: ast.expr) -> int:
    """A row of terms, as in ``a + b - c``, counts as one level."""
    deepest, waiting = 0, [(tree, 1)]
    while waiting:
        node, depth = waiting.pop()
        deepest = max(deepest, depth)
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.expr):
                in_row = isinstance(node, ast.BinOp) and child is node.left
                waiting.append((child, depth + (not in_row)))
    return deepest
