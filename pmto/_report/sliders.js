// The sliders, the answer and its slices. sliders.py describes the data.

const model = dataOf("model");
const SAME_DESIGN = 0.25; // Of a variable's range. Forecasts are not blended across a jump.
const FAR = 0.25; // From the task to the blend of anchors, where each input spans 2.
const [MOVED, HOLDS, FEASIBLE, FIRST_OUTPUT] = range(4); // The columns of the table.

function toShare({ bounds: [low, high], axis }, code) {
  return (axis.log ? Math.log(code / low) / Math.log(high / low) : (code - low) / (high - low)) || 0;
}

function toCode({ bounds: [low, high], axis }, share) {
  const code = axis.log ? low * (high / low) ** share : low + share * (high - low);
  const decimals = 3 - Math.floor(Math.log10(axis.log ? code * Math.log(high / low) : high - low));
  const short = Number(`${Math.round(code * 10 ** decimals)}e${-decimals}`);
  return share <= 0 ? low : share >= 1 ? high : clip(short, low, high);
}

// Add the controls of one task parameter, which call `set` with each new code.
function addControl(parent, parameter, home, set) {
  const { name, options, step, bounds } = parameter;
  if (bounds[0] === bounds[1]) return;
  const control = add(parent, "div", "", { className: "control" });
  add(control, "span", parameter.isTarget ? `${name}, a target` : name);
  if (options) {
    const select = add(control, "select", "", { ariaLabel: name, oninput: () => set(select.selectedIndex) });
    for (const option of options) add(select, "option", option);
    select.selectedIndex = home;
    return;
  }
  const stepped = (code) => (step ? clip(Number((Math.round(code / step) * step).toPrecision(15)), ...bounds) : code);
  const box = add(control, "input", "", { type: "number", step: step || "any", value: home, ariaLabel: name });
  const slider = add(control, "input", "", { type: "range", min: 0, max: 1, step: 0.001, ariaLabel: name });
  slider.value = toShare(parameter, home);
  slider.oninput = () => {
    box.value = stepped(toCode(parameter, slider.valueAsNumber));
    slider.ariaValueText = box.value;
    set(box.valueAsNumber);
  };
  box.oninput = () => {
    if (!Number.isFinite(box.valueAsNumber)) return;
    slider.value = toShare(parameter, clip(box.valueAsNumber, ...bounds));
    set(step && box.valueAsNumber === clip(box.valueAsNumber, ...bounds) ? stepped(box.valueAsNumber) : box.valueAsNumber);
  };
  box.onchange = () => step && Number.isFinite(box.valueAsNumber) && set(Number((box.value = stepped(box.valueAsNumber))));
}

// Return near anchors of the same design, with the shares whose blend comes closest to the task.
// That is Frank and Wolfe's method, so no share is negative.
function blendFor(weighting, answer) {
  const sameDesign = (anchor) =>
    weighting.noSolution[anchor] === answer.noSolution &&
    model.solution.every((own, j) => {
      const [theirs, ours] = [weighting.x[anchor][j], answer.x[j]];
      return own.isDiscrete ? theirs === ours : Math.abs(toShare(own, theirs) - toShare(own, ours)) < SAME_DESIGN;
    });
  const offsets = weighting.inputs.map((inputs) => inputs.map((input, k) => input - answer.inputs[k]));
  const nearest = range(offsets.length).sort((a, b) => dot(offsets[a], offsets[a]) - dot(offsets[b], offsets[b]));
  const alike = nearest.slice(0, 8 * answer.inputs.length).filter(sameDesign);
  const anchors = (alike.length ? alike : nearest).slice(0, answer.inputs.length * (answer.inputs.length > 2 ? 3 : 2));
  let shares = anchors.map((_, k) => Number(k === 0));
  let miss = offsets[anchors[0]];
  for (let turn = 0; turn < 50; turn++) {
    const slopes = anchors.map((anchor) => dot(offsets[anchor], miss));
    const best = slopes.indexOf(Math.min(...slopes));
    const way = offsets[anchors[best]].map((each, k) => each - miss[k]);
    const length = clip(-dot(miss, way) / dot(way, way) || 0, 0, 1);
    shares = shares.map((share, k) => (1 - length) * share + length * (k === best));
    miss = miss.map((each, k) => each + length * way[k]);
  }
  const blended = (valueOf) => dot(shares, anchors.map(valueOf));
  return { blended, isRough: !alike.length || Math.max(...miss.map(Math.abs)) > FAR };
}

// Return a function from a point of the slices and a column to the blended forecast.
function forecastsOf(weighting, blended) {
  weighting.numbers ??= new DataView(Uint8Array.from(atob(weighting.table), (c) => c.charCodeAt(0)).buffer);
  const [nPoints, width] = [weighting.positions.length, FIRST_OUTPUT + weighting.offsets.length];
  return (point, column) => {
    const offset = column === MOVED ? weighting.positions[point] : weighting.offsets[column - FIRST_OUTPUT];
    const stored = (anchor) => weighting.numbers.getFloat32(4 * ((anchor * nPoints + point) * width + column), true);
    return (offset ?? 0) + blended(stored);
  };
}

function showAnswer(weighting, answer, forecast, { blended, isRough }) {
  const table = document.getElementById("answer");
  const line = (className, name, text) => {
    const row = add(table, "tr", "", { className });
    add(row, "th", name);
    return add(row, "td", text);
  };
  table.replaceChildren();
  model.solution.forEach(({ name, options }, j) => {
    const code = answer.x[j];
    line("variable", name, options ? options[options[1] === undefined ? 0 : code] : digits(code, 6)).title = options ? "" : code;
  });
  model.outputs.forEach(({ name, limits: [least, most] }, k) => {
    const figures = range(3).map((part) => forecast(0, FIRST_OUTPUT + 3 * k + part));
    if (!figures.every(Number.isFinite)) return;
    const [value, low, high] = figures.map((figure) => digits(figure, 4));
    const limit = (least == null ? "" : `, at least ${least}`) + (most == null ? "" : `, at most ${most}`);
    line("expected", `Expected ${name}${limit}`, `${value} (90 %: ${low} to ${high})`);
    if (weighting.regret && k < model.nObjectives) {
      line("expected", `Expected regret in ${name}`, digits(blended((anchor) => weighting.regret[anchor][k]), 2));
    }
  });
  const feasible = forecast(0, FEASIBLE);
  if (model.constrained && !Number.isNaN(feasible)) line("expected", "Probability of being feasible", Math.min(feasible, 0.99).toFixed(2));
  document.getElementById("caution").textContent = [
    answer.outside && "This task is outside the trained range: do not rely on the answer.",
    answer.noSolution && "This task seems to have no feasible solution.",
    isRough && "No forecast was made near this task, so what is expected is only rough.",
    weighting.concerns.length && `The compact policy follows the full model poorly. ${weighting.concerns.join(" ")}`,
  ].filter(Boolean).join(" ");
}

// Return grey spans for the parts of a slice that break a limit.
function brokenSpans(parameter, x, holds) {
  const between = (a, b) => (parameter.axis.log ? Math.sqrt(a * b) : (a + b) / 2);
  const edges = parameter.isDiscrete ? edgesOf(x, parameter.axis.log) : [x[0], ...x.slice(1).map((each, k) => between(x[k], each)), x.at(-1)];
  return range(x.length).filter((k) => holds[k] < 0.5).map((k) => ({ kind: "span", x: edges.slice(k, k + 2), y: [], colour: "#e6e9ed" }));
}

function showSlices(answer, forecast) {
  const slices = model.sliced.map((j, place) => {
    const parameter = model.solution[j];
    const every = range(model.nSteps).map((step) => 1 + place * model.nSteps + step);
    const points = every.filter((point, k) => !parameter.isDiscrete || !k || forecast(point, MOVED) !== forecast(point - 1, MOVED));
    return { parameter, code: answer.x[j], column: (column) => points.map((point) => forecast(point, column)) };
  });
  document.querySelectorAll("#slices .panels").forEach((panels, k) => {
    const { name, limits } = model.outputs[k];
    const [first, levels] = [FIRST_OUTPUT + 3 * k, limits.filter((level) => level !== null)];
    // One scale for all variables shows which are flat. A far end must not flatten them all.
    const sorted = slices.flatMap(({ column }) => column(first)).filter(Number.isFinite).sort((a, b) => a - b);
    const [lower, upper] = [0.15, 0.85].map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
    const reach = 4 * (upper - lower) || Infinity;
    const shown = [Math.max(sorted[0], lower - reach), Math.min(sorted.at(-1), upper + reach), forecast(0, first), ...levels];
    const { low, high } = scaled({}, shown, 0.08);
    panels.replaceChildren();
    for (const { parameter, code, column } of slices) {
      const x = column(MOVED);
      const marks = [
        ...brokenSpans(parameter, x, column(HOLDS)),
        { kind: parameter.isDiscrete ? "points" : "line", x, y: column(first) },
        { kind: parameter.isDiscrete ? "whiskers" : "band", x, y: column(first + 1), upper: column(first + 2) },
        ...levels.map((level) => ({ kind: "rule", x: [], y: [level], colour: "#c62828" })),
        { kind: "upright", x: [code], y: [], colour: "#1c2733" },
      ];
      const chart = add(panels, "div", "", { className: "chart", role: "img", ariaLabel: `${name} against ${parameter.name}` });
      drawChart(chart, { x: parameter.axis, y: { label: name, limits: [low, high] }, marks });
    }
  });
}

function setUpSliders() {
  const [parent, slices] = ["sliders", "slices"].map((id) => document.getElementById(id));
  const task = model.task.map((own, j) => (own.options || own.step ? model.home[j] : toCode(own, toShare(own, model.home[j]))));
  let weighting = model.weightings[0];
  const show = () => {
    const answer = query(weighting.policy, task);
    const blend = blendFor(weighting, answer);
    const forecast = forecastsOf(weighting, blend.blended);
    showAnswer(weighting, answer, forecast, blend);
    showSlices(answer, forecast);
  };
  model.task.forEach((parameter, j) => addControl(parent, parameter, task[j], (code) => show((task[j] = code))));
  const weights = { name: "Objectives", options: model.weightings.map(({ name }) => name), bounds: [1, model.weightings.length] };
  addControl(parent, weights, 0, (place) => show((weighting = model.weightings[place])));
  let folded;
  for (const [k, { limits }] of slices ? model.outputs.entries() : []) {
    if (k >= model.nObjectives && !limits.length && !folded) add((folded = add(slices, "details")), "summary", "Other outputs");
    add(folded ?? slices, "div", "", { className: "panels" });
  }
  show();
}

if (model) setUpSliders();
