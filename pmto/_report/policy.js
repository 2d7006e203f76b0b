// The compact policy's query, step for step as in pmto/_deploy/compact.py.

const NONE = -1;
const OVERSHOOT = 0.01;

function nearestEven(value) {
  const rounded = Math.round(value);
  return Math.abs(value % 1) === 0.5 && rounded % 2 ? rounded - 1 : rounded;
}

// Return the answer to a task's codes, with its flags and the inputs of the polynomials.
function query(policy, codes) {
  let outside = false;
  const values = policy.ranges.map((own, j) => {
    let value = clip(codes[j], own.low, own.high);
    outside ||= value !== codes[j];
    if (own.first_place !== NONE) value = policy.places[own.first_place + nearestEven(value)];
    outside ||= value < own.trained_low || value > own.trained_high;
    return value;
  });
  const inputs = policy.inputs.map((input) => {
    const value = input.is_log ? Math.log(values[input.parameter]) : values[input.parameter];
    return ((input.place === NONE ? value : Number(value === input.place)) - input.origin) * input.slope;
  });
  const terms = [1];
  for (const { earlier, input } of policy.terms.slice(1)) terms.push(terms[earlier] * inputs[input]);
  const gates = policy.gates.map((gate) => dot(gate, terms));
  const maps = policy.maps[gates.indexOf(Math.max(...gates))];
  let x = policy.scales.map((scale, j) => {
    let code = scale.origin + scale.width * clip(dot(maps[j], terms), -OVERSHOOT, 1 + OVERSHOOT);
    if (scale.is_log) code = Math.exp(code);
    if (scale.step) code = (nearestEven((code * scale.divisor) / scale.step) * scale.step) / scale.divisor;
    code = clip(code, scale.low, scale.high);
    return scale.first_position === NONE ? code : policy.positions[scale.first_position + code];
  });
  for (const row of range(policy.sweeps).flatMap(() => policy.equalities)) x = balanced(x, values, policy.scales, row);
  return { x, inputs, outside, noSolution: dot(policy.no_solution, terms) > 0 };
}

// Move the real variables onto one equality. Each gives the same share of the room that it has.
function balanced(x, values, scales, row) {
  const slopes = scales.map((scale, j) => (scale.step ? 0 : row[j]));
  const residual = dot([...x, ...values, 1], row);
  const room = scales.map((scale, j) => (slopes[j] ? (slopes[j] * residual > 0 ? scale.low : scale.high) - x[j] : 0));
  const share = Math.abs(residual) / Math.max(Math.abs(dot(slopes, room)), Math.abs(residual), 1e-300);
  return scales.map((scale, j) => clip(x[j] + share * room[j], scale.low, scale.high));
}
