// Delivered pairs per second against the forecast.

import { svg } from "./dom.js";
import { axes, period, steppedLine } from "./timeline.js";

const HEIGHT = 210;
const MEAN_S = 5;

export function chart(chain, now, width) {
  const when = period(chain, now);
  const samples = chain.samples.map(([time, pairs, seconds, forecast]) => ({ time, pairs, seconds, forecast }));
  const shown = samples.filter((sample) => sample.time >= when.since);
  const reports = shown.filter((sample) => sample.seconds > 0);
  const forecasts = [
    ...shown.map((sample) => [sample.time, sample.forecast]),
    ...when.plans.map((plan) => [plan.time, plan.pairs_per_s]),
    [now, chain.forecast_pairs_per_s],
  ];
  const most = Math.max(...forecasts.map(([, rate]) => rate), ...reports.map(rateOf));
  const { x, y, draw } = axes(when, [0, most], width, HEIGHT);
  const lines = [
    svg("path", { class: "reports", d: reports.map((report) => `M${x(report.time)} ${y(rateOf(report))}h0`).join("") }),
    svg("path", { class: "forecast", d: steppedLine(forecasts, { x, y }) }),
    svg("path", { class: "delivered", d: meanLine(reports, when.plans, x, y) }),
  ];
  return draw("rate-chart", "Pairs per second", lines, !reports.length && "No deliveries are reported");
}

const rateOf = (report) => report.pairs / report.seconds;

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
