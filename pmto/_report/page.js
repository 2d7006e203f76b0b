"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const bytes = new DataView(Uint8Array.from(atob(data.table), (c) => c.charCodeAt(0)).buffer);
const width = data.variables.length + 3 * data.objectives.length + 2;
const sizes = data.sliders.map((slider) => slider.stops.length);

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function digits(value, count) {
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(count)));
}

const controls = data.sliders.map((slider, index) => {
  const label = document.createElement("label");
  add(label, "span", slider.name);
  const output = add(label, "output");
  const input = add(label, "input");
  Object.assign(input, { type: "range", min: 0, max: sizes[index] - 1, value: slider.home });
  input.setAttribute("aria-label", slider.name);
  input.addEventListener("input", () => show(index));
  if (sizes[index] > 1) document.getElementById("sliders").appendChild(label);
  return { input, output };
});

function rowOf(places, moved) {
  if (data.alone) return sizes.slice(0, moved).reduce((sum, size) => sum + size, places[moved]);
  return places.reduce((row, place, index) => row * sizes[index] + place, 0);
}

function show(moved) {
  const places = controls.map(({ input, output }, index) => {
    const slider = data.sliders[index];
    if (data.alone && index !== moved) input.value = slider.home;
    output.textContent = slider.stops[input.valueAsNumber];
    input.setAttribute("aria-valuetext", output.textContent);
    return input.valueAsNumber;
  });
  const start = 8 * width * rowOf(places, moved);
  const row = Array.from({ length: width }, (_, at) => bytes.getFloat64(start + 8 * at, true));
  const table = document.getElementById("answer");
  const caution = document.getElementById("caution");
  table.replaceChildren();
  if (Number.isNaN(row[0])) {
    caution.textContent = "The known constraints allow no solution for this task.";
    return;
  }
  const line = (kind, name, text) => {
    const tr = Object.assign(add(table, "tr"), { className: kind });
    add(tr, "th", name);
    return add(tr, "td", text);
  };
  for (const { name, options } of data.variables) {
    const code = row.shift();
    line("variable", name, options ? options[code] : digits(code, 7)).title = options ? "" : code;
  }
  for (const name of data.objectives) {
    const [value, low, high] = row.splice(0, 3).map((number) => digits(number, 4));
    line("expected", `Expected ${name}`, `${value} (90 %: ${low} to ${high})`);
  }
  const [outside, feasible] = row;
  if (data.constrained && !Number.isNaN(feasible)) {
    line("expected", "Probability of being feasible", Math.min(feasible, 0.999).toFixed(3));
  }
  caution.textContent = [
    outside ? "This task is outside the trained range: do not rely on the answer." : "",
    feasible < 0.5 ? "This task seems to have no feasible solution." : "",
  ].join(" ").trim();
}

show(0);
