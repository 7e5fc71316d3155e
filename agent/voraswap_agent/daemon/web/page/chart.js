// Delivered pairs per second against the forecast, with each change of plan marked.

import { svg } from "./dom.js";
import { plain, span } from "./words.js";

const HEIGHT = 210;
const EDGE = { top: 22, right: 14, bottom: 24, left: 42 };
const SPANS_S = [30, 60, 120, 180, 300];
const MEAN_S = 5;

export function chart(chain, now, width) {
  const samples = chain.samples.map(([time, pairs, seconds, forecast]) => ({ time, pairs, seconds, forecast }));
  const shownS = SPANS_S.find((seconds) => seconds >= now - (samples[0]?.time ?? now)) ?? SPANS_S.at(-1);
  const shown = samples.filter((sample) => sample.time >= now - shownS);
  const reports = shown.filter((sample) => sample.seconds > 0);
  const plans = chain.plans.filter((plan) => plan.time >= now - shownS && plan.time <= now + 1);
  const rates = [...shown.map((sample) => sample.forecast), ...reports.map(rateOf), chain.forecast_pairs_per_s];
  const step = roundStep((Math.max(...rates) || 1) / 5);
  const steps = Math.max(1, Math.ceil(Math.max(...rates) / step));
  const floor = HEIGHT - EDGE.bottom;
  const x = (time) => round(EDGE.left + (width - EDGE.left - EDGE.right) * Math.min(1, 1 - (now - time) / shownS));
  const y = (rate) => round(floor - ((floor - EDGE.top) * rate) / (steps * step));
  const ticks = shownS === 300 ? 5 : shownS === 120 ? 4 : 3;
  return svg(
    "svg",
    { class: "chart", width, height: HEIGHT, role: "img", "aria-label": `Pairs per second over the last ${span(shownS)}` },
    Array.from({ length: steps + 1 }, (_, at) => [
      svg("path", { class: "grid", d: `M${EDGE.left} ${y(at * step)}H${x(now)}` }),
      svg("text", { x: EDGE.left - 8, y: y(at * step) + 4, "text-anchor": "end" }, plain(at * step)),
    ]),
    Array.from({ length: ticks + 1 }, (_, at) => {
      const ago = (at * shownS) / ticks;
      const label = at ? `−${shownS > 120 ? `${ago / 60} min` : `${ago} s`}` : "now";
      return svg("text", { x: x(now - ago), y: HEIGHT - 5, "text-anchor": "middle" }, label);
    }),
    svg("path", { class: "reports", d: reports.map((report) => `M${x(report.time)} ${y(rateOf(report))}h0`).join("") }),
    svg("path", { class: "forecast", d: forecastLine(shown, plans, chain.forecast_pairs_per_s, now, x, y) }),
    svg("path", { class: "delivered", d: meanLine(reports, plans, x, y) }),
    plans.map((plan) =>
      svg(
        "g",
        { class: "change" },
        svg("title", {}, plan.reason),
        svg("path", { d: `M${x(plan.time)} ${floor}V12` }),
        svg("path", { class: "head", d: `M${x(plan.time)} 3l5 5l-5 5l-5-5z` }),
      ),
    ),
    !reports.length &&
      svg("text", { x: (width + EDGE.left) / 2, y: floor - 14, "text-anchor": "middle" }, "No deliveries are reported"),
  );
}

const rateOf = (report) => report.pairs / report.seconds;
const round = (pixels) => Math.round(pixels * 10) / 10;

export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 2.5, 5].find((factor) => factor * power >= least) ?? 10);
}

function forecastLine(samples, plans, forecast, now, x, y) {
  const points = [
    ...samples.map((sample) => [sample.time, sample.forecast]),
    ...plans.map((plan) => [plan.time, plan.pairs_per_s]),
    [now, forecast],
  ].sort((a, b) => a[0] - b[0]);
  return points.map(([time, rate], at) => (at ? `H${x(time)}V${y(rate)}` : `M${x(time)} ${y(rate)}`)).join("");
}

// The mean never reaches back over a change of plan, and the line breaks where reports stopped.
function meanLine(reports, plans, x, y) {
  const points = reports.map((report, at) => {
    const since = Math.max(report.time - MEAN_S, plans.find((plan) => plan.time < report.time)?.time ?? 0);
    const recent = reports.slice(Math.max(0, at - MEAN_S), at + 1).filter((other) => other.time > since);
    const total = (key) => recent.reduce((sum, other) => sum + other[key], 0);
    const joined = at && report.time - reports[at - 1].time < 3 + 2 * report.seconds;
    return `${joined ? "L" : "M"}${x(report.time)} ${y(total("pairs") / total("seconds"))}`;
  });
  return points.join("");
}
