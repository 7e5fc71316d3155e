// What the chain's own deliveries and tests say of the figures that it is planned on.

import { html, svg } from "./dom.js";
import { table } from "./tables.js";
import { estimate, sentence } from "./words.js";

const FACTORS = [
  ["t2_factor", "T2", "phase decay"],
  ["t1_factor", "T1", "energy decay"],
  ["swap_noise", "Correlators", "apart from waiting"],
  ["rate_factor", "Rate", "pairs delivered"],
];
// The scale reaches at least this far each way from 1, so that small corrections look small.
const LEAST_REACH = 2;

const amount = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const evidence = ({ tests, pairs }) => `from ${amount(tests, "test")} and ${amount(pairs, "pair")}`;

export function calibrationView(calibration) {
  const factors = FACTORS.map(([name]) => ({ value: calibration[name], error: calibration[`${name}_error`] }));
  const reach = 1.1 * Math.max(Math.log(LEAST_REACH), ...factors.map(({ value }) => Math.abs(Math.log(value))));
  const rows = FACTORS.map(([, figure, note], at) => [[figure, html("small", {}, note)], gauge(factors[at], reach), ["× ", estimate(factors[at])]]);
  const { extra_swap_s: extra, extra_swap_s_error: error, summary } = calibration;
  if (extra) rows.push([["Swap time", html("small", {}, "beyond swap_s")], "", ["+ ", estimate({ value: 1000 * extra, error: 1000 * error }), " ms"]]);
  // A value stays on one line with its error.
  const words = sentence(summary).replaceAll(" ± ", "\u00a0±\u00a0");
  return html(
    "div",
    { id: "calibration" },
    html("div", {}, html("p", {}, `${words}.`), html("small", {}, "The forecasts include this. The tables of links and nodes do not.")),
    table("factors", [["Figure", "name"], ["", "share"], ["Correction", "figure"]], rows),
  );
}

// On a logarithmic scale, with a tick at 1.
function gauge({ value, error }, reach) {
  const x = (logarithm) => `${(50 + 48 * Math.max(-1, Math.min(1, logarithm / reach))).toFixed(1)}%`;
  const line = (kind, from, to) => svg("line", { class: kind, x1: x(from), x2: x(to), y1: 7, y2: 7 });
  const at = Math.log(value);
  return svg(
    "svg",
    { class: "gauge", width: "100%", height: 14, "aria-hidden": "true" },
    line("track", -reach, reach),
    line("bar", at - error / value, at + error / value),
    svg("line", { class: "file", x1: "50%", x2: "50%", y1: 0, y2: 14 }),
    svg("circle", { cx: x(at), cy: 7, r: 4 }),
  );
}
