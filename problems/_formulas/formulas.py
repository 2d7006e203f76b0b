"""Named formulas over a simulator's outputs, the parameters and the targets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, combinations, islice, product
from typing import Any

from pmto.problems._base import suggest
from pmto.problems._formulas.entries import Entries, pieces
from pmto.problems._formulas.graph import UNKNOWN, Graph, Node
from pmto.problems._formulas.parameters import Parameters, Spaces
from pmto.problems._formulas.program import Program
from pmto.problems._formulas.reader import Reader
from pmto.problems._formulas.source import Source, written

MOST_FORMULAS, LONGEST_NAME = 200, 200
LONGEST_SHOWN = 40  # A longer part of a formula does not name its entries.
MOST_GUESSES = 200  # Of which outputs a function needs as one number.
# An output's number of values. It is absent, or None, for one number.
Lengths = Mapping[str, int | None]
Names = str | Iterable[str] | None


class Formulas(Mapping[str, str]):
    """An ordered mapping from names to texts, checked as far as that is possible without a result.

    A name in a text is a parameter, a target or an earlier formula. Any other is taken for an
    output of the simulator, until ``check_outputs`` sees the first result. An output that has
    a parameter's name is known as ``output.name``; ``output_keys`` maps the one to the other.

    >>> formulas = Formulas({"miss": "cl - 0.5", "cost": "drag + miss ** 2"})
    >>> formulas.outputs("cost")
    ('drag', 'cl')
    >>> run = formulas.compile("cost")({"drag": [1.0, 2.0], "cl": 1.5})
    >>> run.values["cost"], run.gradient("cost", 1, ["cl"])
    (array([2., 3.]), {'cl': array([2., 2.])})
    """

    def __init__(
        self,
        texts: Mapping[str, str],
        solution: Spaces | None = None,
        task: Spaces | None = None,
        targets: Spaces | None = None,
    ) -> None:
        self._spaces = solution or {}, task or {}, targets or {}
        self._parameters = Parameters(*self._spaces)
        self._check_names(texts)
        self._texts = dict(texts)
        self._sources: dict[str, Source] = {}
        self._named: dict[str, list[str]] = {}
        self.bare_parameters: set[str] = set()  # Named without x. or task.
        self.axes: set[str] = set()  # The outputs and formulas that a function takes as its axis.
        self.output_keys = {n: self._parameters.output_key(n) for n in self._parameters.names}
        self._parameter_keys = {
            self._parameters.key(role, name)
            for role, space in self._parameters.spaces.items()
            for name in space
        }
        graph, self._early = Graph(), dict[str, Node]()
        for name, text in texts.items():
            self._sources[name] = Source(text, f"the formula {name!r}")
            self._early[name], self._named[name] = self._read(name, graph, self._early, None)

    def __getitem__(self, name: str) -> str:
        return self._texts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

    def __repr__(self) -> str:
        return f"Formulas({self._texts})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Formulas, (self._texts, *self._spaces)

    def needs(self, names: Names = None) -> tuple[str, ...]:
        """Return the outputs, parameters and targets that these need, also through other formulas.

        ``None`` stands for all formulas. A name that is no formula needs itself.
        """
        return tuple(name for name in self._reached(names) if name not in self)

    def outputs(self, names: Names = None) -> tuple[str, ...]:
        """Return those of ``needs(names)`` that the simulator must return."""
        return tuple(name for name in self.needs(names) if name not in self._parameter_keys)

    def parameter_values(self, x: Mapping[str, Any], task: Mapping[str, Any]) -> dict[str, Any]:
        """Join the columns of a solution and of a task with its targets, as inputs for a run.

        A name that both have becomes ``x.name`` and ``task.name``, as it does in ``needs``.
        """
        return self._parameters.keyed(x, task)

    def keyed_outputs(self, outputs: Mapping[str, Any]) -> dict[str, Any]:
        """Return the outputs, with each that has a parameter's name as ``output.name`` too."""
        keys = self.output_keys
        return {**outputs, **{keys[name]: v for name, v in outputs.items() if name in keys}}

    def output_name(self, key: str) -> str:
        """Return what the simulator calls an output."""
        return next((name for name, own in self.output_keys.items() if own == key), key)

    def lengths(self, lengths: Lengths) -> dict[str, int | None]:
        """Return each formula's length, given the outputs' lengths."""
        return {name: node.length for name, node in self.build(Graph(), None, lengths).items()}

    def texts_behind(self, name: str) -> list[str]:
        """Return the text of a formula, and of each that it uses. An output has none."""
        return [self[each] for each in self._reached(name) if each in self]

    def check_outputs(self, returned: Lengths) -> None:
        """Refuse a result that does not fit. ``returned`` has all its outputs, with lengths."""
        for kind, names in (("a formula", self), ("a target", self._spaces[2])):
            if clashes := [name for name in names if name in returned]:
                raise ValueError(
                    f"{clashes[0]!r} names both {kind} and an output of the simulator. "
                    "Rename one of them"
                )
        for name, named in self._named.items():
            known = [*self.keyed_outputs(returned), *self._parameter_keys, *self]
            if missing := [each for each in named if each not in known]:
                hint = suggest(missing[0], map(written, known))
                raise ValueError(
                    f"the formula {name!r} needs {missing[0]!r}, but the simulator returned "
                    f"{', '.join(map(written, returned)) or 'no named output'}."
                    + (f" {hint}" if hint.endswith("?") else "")
                )
        self.lengths(self.keyed_outputs(returned))

    def check_numbers(self, names: Names, lengths: Lengths | None = None) -> None:
        """Refuse a list as an objective. Without ``lengths``, refuse what is sure."""
        nodes = self._early if lengths is None else self.build(Graph(), names, lengths)
        for name in self._listed(names):
            if name in nodes and (length := nodes[name].length):
                raise ValueError(
                    f"{name!r} is a list of {length} values, where one number is needed. "
                    f"Name a formula such as 'max({written(name)})' or 'mean({written(name)})'"
                )

    def lists_among(self, names: Names, lengths: Mapping[str, int]) -> set[str]:
        """Return the outputs that must be lists of these ``lengths``, for ``names`` to be numbers.

        Each could also be one number. It is a list if every way from it to a result reduces it.
        In ``mean((a - b) ** 2) + c`` that holds for ``a`` and ``b``.
        """
        open_ = [name for name in self.outputs(names) if name in lengths]
        guesses = chain.from_iterable(combinations(open_, k) for k in range(len(open_) + 1))
        # A curve that is cut short is a mistake to be named, and no reason to take a last value.
        alike = dict.fromkeys(lengths, max(lengths.values(), default=0))
        ways = [lengths] if lengths == alike else [lengths, alike]
        for numbers, sizes in product(islice(guesses, MOST_GUESSES), ways):
            with suppress(ValueError):
                lists = {name: sizes[name] for name in open_ if name not in numbers}
                waiting = {
                    node for node in self.build(Graph(), names, lists).values() if node.length
                }
                while waiting:
                    for node in waiting:
                        lists.pop(node.text if node.kind == "input" else "", None)
                    waiting = {each for node in waiting for each in node.arguments if each.length}
                return set(lists)
        return set(open_)

    def compile(
        self, names: Names = None, lengths: Lengths | None = None, *, safe: bool = False
    ) -> Compiled:
        """Return a function from named arrays to a ``Run`` with these formulas' values.

        ``names`` may include outputs. The arrays' batch shapes must broadcast, and a list has a
        further axis at the end. A choice is given as its options, as ``Space.columns`` does.

        A result that is undefined or infinite is NaN, unless ``safe``. Then every function is
        continued beyond its domain, and values and gradients are finite for any input but NaN.
        Both agree wherever every step is defined and below 1e100.
        """
        return Compiled(self, self._listed(names), dict(lengths or {}), safe)

    def build(self, graph: Graph, names: Names, lengths: Lengths) -> dict[str, Node]:
        """Add the steps of these names to a graph, and return their nodes."""
        wanted, nodes = self._listed(names), dict[str, Node]()
        reached = set(self._reached(wanted))
        for name in filter(reached.__contains__, self):
            nodes[name], _ = self._read(name, graph, nodes, lengths)

        def node(name: str) -> Node:
            if entries := Entries.read(name):
                return entries.node(graph, node(entries.name))
            return nodes.get(name) or graph.input(name, lengths.get(name))

        return {name: node(name) for name in wanted}

    def entry_names(
        self, name: str, side: int, lengths: Lengths, places: Sequence[str] = ()
    ) -> list[str]:
        """Return what users call each of the ``Entries`` of one side of a limit on ``name``.

        A list that has as many entries as there are ``places`` is indexed by those.
        """
        limited, names = self.build(graph := Graph(), name, lengths)[name], []
        for node, text in pieces(graph, limited, side):
            text = name if node is limited or not 0 < len(text) <= LONGEST_SHOWN else text
            text = f"({text})" if node.length and " " in text else text
            indices = places if node.length == len(places) else range(node.length or 0)
            names += [f"{text}[{index}]" for index in indices] or [text]
        return names

    def has_plain_entries(self, name: str, side: int, lengths: Lengths) -> bool:
        """Whether those entries are the simulator's own numbers, but for their sign."""
        limited = self.build(graph := Graph(), name, lengths)[name]
        nodes = (node for node, _ in pieces(graph, limited, side))
        return all((n.arguments[0] if n.kind == "negative" else n).kind == "input" for n in nodes)

    def _listed(self, names: Names) -> tuple[str, ...]:
        return tuple(self if names is None else [names] if isinstance(names, str) else names)

    def _reached(self, names: Names) -> list[str]:
        plain = (entries.name if (entries := Entries.read(n)) else n for n in self._listed(names))
        reached = list(dict.fromkeys(plain))
        seen = set(reached)
        for name in reached:
            reached += [each for each in self._named.get(name, ()) if each not in seen]
            seen.update(self._named.get(name, ()))
        return reached

    def _read(
        self, name: str, graph: Graph, earlier: Mapping[str, Node], lengths: Lengths | None
    ) -> tuple[Node, list[str]]:
        """Return a formula's node, and the names in its text."""
        other = partial(self._other, name, graph, earlier, lengths)
        reader = Reader(self._sources[name], graph, self._parameters, other)
        node = reader.read(self._sources[name].tree)
        self.bare_parameters |= reader.bare
        self.axes |= set(reader.axes)
        return node, list(dict.fromkeys(reader.others + [found.key for found in reader.used]))

    def _other(
        self,
        reading: str,
        graph: Graph,
        earlier: Mapping[str, Node],
        lengths: Lengths | None,
        name: str,
    ) -> Node:
        if name in earlier:
            return earlier[name]
        if name == reading:
            raise ValueError(
                "a formula cannot use itself. If this is an output, rename the formula"
            )
        if name in self:
            raise ValueError(f"{name!r} is a later formula. Move it before {reading!r}")
        if lengths is not None and lengths.get(name) == 0:
            raise ValueError(f"{name!r} is an empty list")
        return UNKNOWN if lengths is None else graph.input(name, lengths.get(name))

    def _check_names(self, texts: Any) -> None:
        if not isinstance(texts, Mapping):
            raise ValueError(
                "formulas must map names to text, as in {'cost': 'drag + mass'}, "
                f"but got {texts!r:.200}"
            )
        if len(texts) > MOST_FORMULAS:
            raise ValueError(f"at most {MOST_FORMULAS} formulas are allowed, but got {len(texts)}")
        solution, task, targets = self._spaces
        if clashes := [name for name in targets if name in [*solution, *task]]:
            raise ValueError(f"{clashes[0]!r} names both a target and a parameter. Rename one")
        taken = dict.fromkeys([*self._parameters.names, *self._parameters.unnamed], "a parameter")
        taken = {"pi": "a constant"} | taken | dict.fromkeys(targets, "a target")
        for name, text in texts.items():
            usable = isinstance(name, str) and name.strip() and name.isprintable()
            if not usable or "`" in name or len(name) > LONGEST_NAME:
                raise ValueError(
                    f"a formula's name must be text of 1 to {LONGEST_NAME} characters without a "
                    f"backtick, but got {name!r:.200}"
                )
            if name in taken:
                raise ValueError(f"{name!r} names both a formula and {taken[name]}. Rename one")
            if not isinstance(text, str):
                raise ValueError(
                    f"the formula {name!r} must be text such as 'drag + mass', "
                    f"but got {text!r:.200}"
                )


class Compiled(Program):
    """Some formulas, ready to be called with named arrays. ``lengths`` are the results'."""

    def __init__(
        self, formulas: Formulas, names: tuple[str, ...], lengths: Lengths, safe: bool
    ) -> None:
        self._arguments, graph = (formulas, names, lengths, safe), Graph(safe=safe)
        nodes = formulas.build(graph, names, lengths)
        super().__init__(
            graph, {name: graph.apply("result", nodes[name]) for name in names}, lengths
        )
        self.lengths = {name: node.length for name, node in nodes.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, self._arguments
