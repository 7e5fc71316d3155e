// Numbers, times and states, as a person reads them.

import { html, svg } from "./dom.js";

export const NONE = "–";

export function number(value, digits = 3) {
  if (value == null) return NONE;
  if (value === 0) return "0";
  if (value < 1e-4) return value.toExponential(digits - 1);
  return value >= 10 ** (digits - 1) ? Math.round(value).toLocaleString("en") : value.toPrecision(digits);
}

export const plain = (value) => String(Number(value.toPrecision(3)));

// A value is given to the same decimal place as its error.
export function estimate({ value, error }) {
  if (!error || value < 1e-4) return [number(value), error ? faint(` ± ${number(error, 2)}`) : null];
  const places = Math.min(6, Math.max(0, -Math.floor(Math.log10(error / 3))));
  return [value.toFixed(places), faint(` ± ${error.toFixed(places)}`)];
}

export const ENTANGLED_ABOVE = 0.5;
export const fidelity = (value) => value?.toFixed(3) ?? NONE;
export const duration = (seconds) => (seconds < 1 ? `${plain(seconds * 1000)} ms` : `${plain(seconds)} s`);
export const isSeparable = (chain) => chain.forecast_fidelity != null && chain.forecast_fidelity <= ENTANGLED_ABOVE;

// Of a chain or a plan. Such a one gives up pairs on purpose, so its score says nothing of its worth.
export const mindsFidelity = ({ objective, min_fidelity: floor }) => objective === "key" || floor != null;

// The score is that of an order, on pairs that are not purified.
export const isScored = (plan) => !(mindsFidelity(plan) || plan.asap || plan.purify?.some(Boolean));

export function gain(fraction) {
  if (fraction == null) return NONE;
  const percent = Math.abs(fraction * 100);
  if (percent < 0.05) return "same";
  return `${fraction < 0 ? "−" : "+"}${percent < 10 ? percent.toFixed(1) : number(percent, 2)}%`;
}

export function span(seconds) {
  if (seconds < 90) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
export const clock = (time) => (Math.abs(time) < 8e12 ? CLOCK.format(time * 1000) : NONE);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const purified = (rounds) => (rounds === 1 ? "purified once" : "purified twice");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const faint = (...text) => html("span", { class: "faint" }, text);
export const swatch = (colour) => colour && html("span", { class: `swatch ${colour}` });

// A name's own slashes are escaped, so no chain's address can be taken for the map's.
export const MAP = "#/map";
export const mapAddress = (chain) => (chain ? `${MAP}/${encodeURIComponent(chain)}` : MAP);

// Each tone has a shape of its own, so that colour never has to tell.
const SHAPES = {
  good: "M2 7.5l3.3 3.3L12 3.5",
  warn: "M7 1.5l6 11H1zM7 6v2.4M7 10.4v.1",
  bad: "M3 3l8 8M11 3l-8 8",
  idle: "M7 2.5a4.5 4.5 0 1 0 .01 0z",
};

export const mark = (tone) =>
  svg("svg", { class: `mark ${tone}`, viewBox: "0 0 14 14", "aria-hidden": "true" }, svg("path", { d: SHAPES[tone] }));

export const status = (tone, words) => html("span", { class: `status ${tone}` }, mark(tone), words);

export const HEALTH = {
  halted: { tone: "bad", words: "halted" },
  trouble: { tone: "warn", words: "in trouble" },
  waiting: { tone: "idle", words: "waiting" },
  healthy: { tone: "good", words: "healthy" },
};
