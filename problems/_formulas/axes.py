"""Functions of a curve along an axis: its value at a place, and the figures of a step response.

Between samples a curve is a straight line. An axis may rise or fall, and repeat a value at an
event. What never happens lies beyond the axis's end, by at most the axis's length: the further,
the more was missing. So a search can tell a near miss from a hopeless one.
"""

from __future__ import annotations

from pmto.problems._formulas.graph import Graph, Node, check_alike, one_number

RISE_FROM, RISE_TO = 0.1, 0.9


def trapezoid(graph: Graph, heights: Node, axis: Node) -> Node:
    widths = axis
    if axis.length:
        check_alike(heights, axis)
        widths = graph.neighbours("subtract", axis)
    doubled = graph.apply("multiply", graph.neighbours("add", heights), widths)
    return graph.apply("multiply", graph.reduce("sum", doubled), 0.5)


def interp(graph: Graph, at: Node, axis: Node, heights: Node) -> Node:
    """Weigh the heights by the share of each gap that ``at`` has passed.

    All but two weights are exactly 0, so a tiny height is not lost beside a large one. At a
    repeated value of the axis, the later sample counts.
    """
    check_alike(axis, heights)
    axis, apply = _ordered(graph, axis), graph.apply
    widths = graph.neighbours("subtract", axis)
    passed = apply("subtract", one_number(at), graph.slice(axis, None, -1))
    is_past = apply("greater_equal", apply("multiply", passed, _span(graph, axis)), 0)
    shares = apply("where", widths, graph.clip(apply("divide", passed, widths), 0, 1), is_past)
    padded = graph.join([graph.constant(1), shares, graph.constant(0)])
    return graph.dot(apply("negative", graph.neighbours("subtract", padded)), heights)


def argmax(graph: Graph, curve: Node, axis: Node) -> Node:
    """A search needs a slope, so in safe mode the peak moves smoothly between the samples."""
    check_alike(curve, axis)
    peak, apply = graph.step("first_highest", [curve], curve.length), graph.apply
    place = graph.dot(peak, axis)
    if not graph.safe or curve.length == 1:
        return place
    sides = graph.slice(peak, 1, None), graph.slice(peak, None, -1)
    rise, fall = (graph.dot(side, graph.neighbours("subtract", curve)) for side in sides)
    left, right = (graph.dot(side, graph.neighbours("subtract", axis)) for side in sides)
    pull = apply("add", apply("multiply", rise, right), apply("multiply", fall, left))
    shift = apply("divide", pull, apply("subtract", rise, fall))
    return apply("add", place, apply("multiply", shift, 0.5))


def argmin(graph: Graph, curve: Node, axis: Node) -> Node:
    return argmax(graph, graph.apply("negative", curve), axis)


def crossing(graph: Graph, curve: Node, axis: Node, level: Node) -> Node:
    check_alike(curve, axis)
    is_away = graph.apply("not_equal", graph.index(curve, 0), one_number(level))
    place = _reaching(graph, _progress(graph, curve, level), axis, 1)
    return graph.apply("where", is_away, place, graph.index(axis, 0))


def overshoot(graph: Graph, curve: Node, final: Node) -> Node:
    beyond = graph.apply("subtract", _progress(graph, curve, final), 1)
    return graph.apply("maximum", graph.reduce("max", beyond), 0)


def rise_time(graph: Graph, curve: Node, axis: Node, final: Node) -> Node:
    """A rise that never ends counts from the axis's start, so it is longer than any that does."""
    check_alike(curve, axis)
    progress, axis, apply = _progress(graph, curve, final), _ordered(graph, axis), graph.apply
    start, end = (_reaching(graph, progress, axis, share) for share in (RISE_FROM, RISE_TO))
    ends = apply("greater_equal", graph.reduce("max", progress), RISE_TO)
    return apply("abs", apply("subtract", end, apply("where", ends, start, graph.index(axis, 0))))


def settling_time(graph: Graph, curve: Node, axis: Node, final: Node, band: Node) -> Node:
    check_alike(curve, axis)
    if (share := one_number(band).constant) is not None and not 0 < share < 1:
        raise ValueError(f"the band is a share of the step, such as 0.02, but is {share:g}")
    axis, apply = _ordered(graph, axis), graph.apply
    miss = apply("abs", apply("subtract", _progress(graph, curve, final), 1))
    outside = apply("subtract", miss, band)
    backwards = [graph.slice(each, None, None, -1) for each in (outside, axis)]
    elapsed = apply("subtract", graph.step("first_zero", backwards, None), graph.index(axis, 0))
    left = apply("maximum", graph.index(outside, -1), 0)
    more = apply("multiply", _span(graph, axis), apply("divide", left, apply("add", left, 1)))
    return apply("abs", apply("add", elapsed, more))


def _ordered(graph: Graph, axis: Node) -> Node:
    ordered = graph.step("ordered", [axis], axis.length)
    if ordered.constant is not None and (ordered.constant != ordered.constant).any():
        raise ValueError("the axis must rise throughout, or fall throughout")
    return ordered


def _span(graph: Graph, axis: Node) -> Node:
    return graph.apply("subtract", graph.index(axis, -1), graph.index(axis, 0))


def _progress(graph: Graph, curve: Node, final: Node) -> Node:
    """Return the curve as 0 at its first sample, and 1 at ``final``."""
    first = graph.index(curve, 0)
    step = graph.apply("subtract", one_number(final), first)
    return graph.apply(
        "divide", graph.apply("subtract", curve, first), graph.step("step", [step], None)
    )


def _reaching(graph: Graph, progress: Node, axis: Node, share: float) -> Node:
    """Return where ``progress`` first reaches ``share``."""
    gaps, apply = graph.apply("subtract", progress, share), graph.apply
    missing = apply("maximum", apply("divide", graph.reduce("max", gaps), -share), 0)
    place = graph.step("first_zero", [gaps, axis], None)
    return apply("add", place, apply("multiply", missing, _span(graph, axis)))
