"use strict";
// What the page's other scripts share. Users' text only ever goes into `textContent`.

function add(parent, tag, text = "", properties = {}) {
  const element = parent.appendChild(document.createElement(tag));
  return Object.assign(element, { textContent: text }, properties);
}

function dataOf(id) {
  const script = document.getElementById(id);
  return script && JSON.parse(script.textContent);
}

function digits(value, count) {
  if (Number.isInteger(value) && Math.abs(value) < 1e6) return String(value);
  const short = Number(value.toPrecision(count));
  const size = Math.abs(short);
  return size >= 1e6 || size < 1e-3 ? short.toExponential().replace("e+", "e") : String(short);
}

const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const dot = (short, long) => short.reduce((sum, factor, at) => sum + factor * long[at], 0);
const range = (count) => [...Array(count).keys()];
const tip = document.getElementById("tip");

// Show the text that `describe(event)` returns beside the pointer, or the finger.
function showsTip(element, describe) {
  const show = (event) => {
    tip.textContent = describe(event) ?? "";
    tip.hidden = !tip.textContent;
    tip.style.left = "0";
    const { clientWidth, clientHeight } = document.documentElement;
    const below = event.clientY + 16;
    const top = below + tip.offsetHeight < clientHeight ? below : below - 32 - tip.offsetHeight;
    tip.style.left = `${clip(event.clientX + 12, 0, clientWidth - tip.offsetWidth - 4)}px`;
    tip.style.top = `${Math.max(top, 0)}px`;
  };
  element.onpointermove = element.onpointerdown = show;
  element.onpointerleave = (event) => (tip.hidden ||= event.pointerType === "mouse");
}
addEventListener("scroll", () => (tip.hidden = true), true);
