// Draws a chart as SVG. pmto/_figures/chart.py describes the data; null is a missing number.

const PALETTE = ["#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22"];
const RAMP = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];
const SVG = "http://www.w3.org/2000/svg"; // A name, which nothing fetches.
const LETTER = 6.3; // The width of one, roughly.
const REACH = 20; // From the pointer to a point that it describes.

function shape(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// Return an axis with its ends, and `share`, which maps a number to 0–1 between them.
function scaled(axis, numbers, margin) {
  const usable = (value) => Number.isFinite(value) && (!axis.log || value > 0);
  const forward = axis.log ? (value) => Math.log10(Math.max(value, 1e-300)) : (value) => value;
  const known = (axis.limits ?? numbers.filter(usable)).map(forward);
  let [low, high] = axis.limits ? known : [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), known[0] ?? 0));
  if (!axis.limits || low === high) {
    const room = high - low > 1e-13 * Math.abs(low) ? margin * (high - low) : 0.1 * Math.abs(low) || 0.5;
    [low, high] = [low - room, high + room];
  }
  return { ...axis, low, high, share: (value) => (forward(value) - low) / (high - low) };
}

function evenTicks(low, high, most, whole) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = Math.max([1, 2, 5, 10].find((each) => (high - low) / (each * power) <= most) * power, whole ? 1 : 0);
  const first = Math.ceil(low / step - 1e-9);
  return range(clip(Math.floor(high / step + 1e-9) - first + 1, 0, 20) || 0).map((at) => (first + at) * step);
}

function ticksOf(axis, most) {
  if (axis.ticks) return axis.ticks;
  const [low, high] = [Math.min(axis.low, axis.high), Math.max(axis.low, axis.high)];
  let places;
  if (!axis.log) places = evenTicks(low, high, most, axis.whole);
  else if (high - low < 0.7) places = evenTicks(10 ** low, 10 ** high, most, axis.whole);
  else {
    const factors = high - low > 2.2 ? [1] : high - low > 1.3 ? [1, 3] : [1, 2, 5];
    places = evenTicks(factors[1] ? Math.floor(low) : low, high, most, true).flatMap((power) => factors.map((f) => f * 10 ** power));
  }
  return places.filter((place) => Math.abs(axis.share(place) - 0.5) < 0.501).map((place) => [place, digits(place, 13)]);
}

function shade(share) {
  const at = clip(share, 0, 1) * (RAMP.length - 1);
  const below = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[below].map((part, k) => Math.round(part + (at - below) * (RAMP[below + 1][k] - part)))})`;
}

// Return the edges of the cells around `centres`, halfway between them on the axis's scale.
function edgesOf(centres, log) {
  if (centres.length < 2) return [centres[0] - 0.5, centres[0] + 0.5].map((edge) => (log ? Math.max(edge, centres[0] / 2) : edge));
  const at = log ? centres.map(Math.log) : centres;
  const wider = [2 * at[0] - at[1], ...at, 2 * at.at(-1) - at.at(-2)];
  return wider.slice(1).map((each, k) => (each + wider[k]) / 2).map((edge) => (log ? Math.exp(edge) : edge));
}

const isGrid = (mark) => mark.kind === "cells" || mark.kind === "image";

function scalesOf(chart) {
  const { marks } = chart;
  const along = (side) => {
    const numbers = marks.flatMap((mark) => (isGrid(mark) ? edgesOf(mark[side], chart[side].log) : mark[side]));
    const uppers = side === "y" ? marks.flatMap((mark) => mark.upper ?? []) : [];
    return scaled(chart[side], numbers.concat(uppers), marks.some(isGrid) ? 0 : 0.05);
  };
  return [along("x"), along("y"), chart.scale && scaled(chart.scale, marks.flatMap((mark) => mark.values ?? []), 0)];
}

// Draw the axes, and return the area within them.
function drawFrame(svg, across, up, [width, height]) {
  const cut = (text, most) => (text.length > most ? `${text.slice(0, Math.max(most - 1, 1))}…` : text);
  const upTicks = ticksOf(up, 5).map(([place, text]) => [place, cut(text, 14)]);
  const left = 6 + 16 * Boolean(up.label) + LETTER * Math.max(3, ...upTicks.map(([, text]) => text.length));
  const area = { x: left, y: 6, width: width - left - 12, height: height - 42 };
  const middle = { "text-anchor": "middle" };
  for (const [place, text] of upTicks) {
    const y = area.y + area.height * (1 - up.share(place));
    shape(svg, "path", { d: `M${left},${y}h${area.width}`, stroke: "#e4e9ee" });
    shape(svg, "text", { x: left - 4, y: y + 4, "text-anchor": "end" }, text);
  }
  let ticks = ticksOf(across, 5);
  if (ticks.reduce((sum, [, text]) => sum + LETTER * (text.length + 2), 0) > area.width) ticks = ticksOf(across, 3);
  for (const [place, text] of ticks) {
    const x = left + area.width * across.share(place);
    const most = across.ticks ? Math.floor(area.width / ticks.length / LETTER) : Infinity;
    shape(svg, "path", { d: `M${x},${area.y}v${area.height}`, stroke: "#e4e9ee" });
    shape(svg, "text", { x, y: height - 22, ...middle }, cut(text, most));
  }
  shape(svg, "text", { x: left + area.width / 2, y: height - 6, ...middle }, across.label);
  const turned = `translate(11,${area.y + area.height / 2}) rotate(-90)`;
  shape(svg, "text", { transform: turned, ...middle }, cut(up.label, Math.floor(height / LETTER) + 1));
  shape(svg, "rect", { ...area, fill: "none", stroke: "#9aa5b1" });
  return area;
}

// Draw one series. `X` and `Y` give positions, `fill(at)` a point's colour, and `hit` notes a point.
function drawMark(plot, mark, { X, Y, fill, hit, area, across, up }) {
  const { x, y, upper } = mark;
  const rows = range(x.length).filter((at) => Number.isFinite(x[at]) && Number.isFinite(y[at]));
  const runs = [];
  for (const at of rows) runs.at(-1)?.at(-1) === at - 1 ? runs.at(-1).push(at) : runs.push([at]);
  const through = (run, heights) => run.map((at) => `${X(x[at])},${Y(heights[at])}`).join("L");
  const stroke = (d, more = {}) => shape(plot, "path", { d, fill: "none", stroke: mark.colour, ...more });
  const box = (x0, x1, y0, y1, colour) => {
    const size = { width: Math.abs(x1 - x0), height: Math.abs(y1 - y0) };
    shape(plot, "rect", { x: Math.min(x0, x1), y: Math.min(y0, y1), ...size, fill: colour, "shape-rendering": "crispEdges" });
  };
  if (isGrid(mark)) {
    const [xs, ys] = [edgesOf(x, across.log).map(X), edgesOf(y, up.log).map(Y)];
    mark.values.forEach((value, at) => {
      const [column, row] = [at % x.length, Math.floor(at / x.length)];
      if (value !== null) box(xs[column], xs[column + 1], ys[row], ys[row + 1], fill(at));
      hit(x[column], y[row], at);
    });
  } else if (mark.kind === "rule") stroke(`M0,${Y(y[0])}h${area.width}`, { "stroke-dasharray": "5 3", "stroke-width": 1.5 });
  else if (mark.kind === "upright") stroke(`M${X(x[0])},0v${area.height}`);
  else if (mark.kind === "span") box(X(x[0]), X(x[1]), 0, area.height, mark.colour);
  else if (mark.kind === "whiskers") stroke(rows.map((at) => `M${through([at], y)}V${Y(upper[at])}`).join(""), { opacity: 0.3 });
  else if (mark.kind === "band") {
    const d = runs.map((run) => `M${through(run, y)}L${through([...run].reverse(), upper)}Z`).join("");
    shape(plot, "path", { d, fill: mark.colour, opacity: 0.2 });
  } else {
    const r = mark.kind === "dots" ? clip(60 / Math.sqrt(x.length), 1.5, 4) : 2.5;
    if (mark.kind === "line") stroke(runs.map((run) => `M${through(run, y)}h0`).join(""), { "stroke-width": 2, "stroke-linecap": "round" });
    for (const at of rows) {
      if (mark.kind === "bars") box(X(0), X(x[at]), Y(y[at] - 0.2), Y(y[at] + 0.2), mark.colour);
      else if (mark.kind !== "line") shape(plot, "circle", { cx: X(x[at]), cy: Y(y[at]), r, fill: fill(at) });
      hit(x[at], y[at], at);
    }
  }
}

function drawLegend(parent, marks, scale) {
  const legend = add(parent, "div", "", { className: "legend" });
  const labelled = marks.filter((mark) => mark.label && marks.length > 1).map((mark) => [mark.label, mark.colour]);
  for (const [label, colour] of [...marks.flatMap((mark) => mark.kinds ?? []), ...labelled]) {
    const entry = add(legend, "span");
    add(entry, "i").style.background = colour;
    entry.append(label);
  }
  if (scale) {
    const [low, high] = [scale.low, scale.high].map((end) => digits(scale.log ? 10 ** end : end, 3));
    const entry = add(legend, "span", `${scale.label}: ${low}`);
    add(entry, "i", "", { className: "ramp" }).style.background = `linear-gradient(90deg,${[0, 0.25, 0.5, 0.75, 1].map(shade)})`;
    entry.append(high);
  }
}

function worded(axis, value) {
  const named = axis.ticks?.find(([place]) => Math.abs(place - value) < 0.5);
  if (!axis.label || value === null) return named?.[1];
  return `${axis.label}: ${named ? named[1] : digits(value, 5)}`;
}

function drawChart(parent, chart) {
  const size = parent.closest(".panels") ? [260, 170] : [340, chart.y.ticks?.length === 0 ? 100 : 240];
  const svg = shape(parent, "svg", { viewBox: `0 0 ${size.join(" ")}` });
  const [across, up, scale] = scalesOf(chart);
  const area = drawFrame(svg, across, up, size);
  const plot = shape(svg, "svg", area); // It clips what lies beyond the axes.
  const X = (value) => +(area.width * clip(across.share(value), -9, 9)).toFixed(1);
  const Y = (value) => +(area.height * (1 - clip(up.share(value), -9, 9))).toFixed(1);
  const hits = [];
  let series = -1;
  for (const mark of chart.marks) {
    if (!mark.colour && !mark.upper) series += 1;
    mark.colour ??= PALETTE[Math.max(series, 0) % PALETTE.length];
    const fill = (at) => (mark.kinds ? mark.kinds[mark.values[at]][1] : mark.values ? shade(scale.share(mark.values[at])) : mark.colour);
    const hit = (x, y, at) => hits.push({ left: X(x), top: Y(y), x, y, at, mark });
    drawMark(plot, mark, { X, Y, fill, hit, area, across, up });
  }
  drawLegend(parent, chart.marks, scale);
  showsTip(svg, (event) => {
    const pointer = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const gap = ({ left, top }) => Math.hypot(area.x + left - pointer.x, area.y + top - pointer.y);
    const near = hits.reduce((best, each) => (gap(each) <= gap(best) ? each : best), hits[0]);
    if (!near || (gap(near) > REACH && !isGrid(near.mark))) return null;
    const { mark, at } = near;
    const lines = [mark.label, mark.notes?.[at], worded(across, near.x), worded(up, near.y), scale && mark.values && worded(scale, mark.values[at])];
    return lines.filter(Boolean).join("\n");
  });
}

for (const chart of document.querySelectorAll(".chart")) drawChart(chart, JSON.parse(chart.textContent));
