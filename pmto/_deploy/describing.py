"""The parameters in words, for the person who calls an exported function."""

from __future__ import annotations

from pmto.problems._spaces import Choice, Fixed, Integer, Parameter, Space, is_number


def printable(text: str) -> str:
    """Spell out line ends, control characters and those that reorder what an editor shows."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def described(task: Space, solution: Space) -> list[str]:
    """Return a line for each entry of the task and of the solution, and for each option."""
    lines = []
    for role, space in (("task", task), ("x", solution)):
        for j, (name, parameter) in enumerate(space.items()):
            lines.append(f"{role}[{j}]  {name}: {_range(parameter)}")
            if isinstance(parameter, Choice):
                lines += [f"    {k} = {option!r}" for k, option in enumerate(parameter.options)]
    return lines


def _range(parameter: Parameter) -> str:
    if isinstance(parameter, Choice):
        return "the position of an option"
    if isinstance(parameter, Fixed) and not is_number(parameter.value):
        return f"always 0, which stands for {parameter.value!r}"
    return parameter.describe() + (", a whole number" if isinstance(parameter, Integer) else "")
