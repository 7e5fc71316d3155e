// Fidelity and secret key over time: what the chain's own tests show, beside the forecast.

import { svg } from "./dom.js";
import { axes, period, steppedLine } from "./timeline.js";
import { ENTANGLED_ABOVE } from "./words.js";

const HEIGHT = 190;
const LEAST_FIDELITY_SPAN = 0.04;
const ERRORS_OFF_SCALE = 2;

export function fidelityChart(chain, now, width) {
  const when = period(chain, now);
  const samples = since(chain, when).map(([time, forecast, measured, error, floor]) => ({ time, forecast, measured, error, floor }));
  const forecasts = forecastsOf(samples, when, "fidelity", chain.forecast_fidelity);
  const floors = [...samples.map(({ time, floor }) => [time, floor]), [now, chain.min_fidelity]];
  const values = [...valuesOf(forecasts), ...valuesOf(floors), ...toFit(samples)];
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [ENTANGLED_ABOVE, 1];
  const room = Math.max(LEAST_FIDELITY_SPAN / 8, (LEAST_FIDELITY_SPAN - most + least) / 2);
  const scale = axes(when, [Math.max(0, least - room), Math.min(1, most + room)], width, HEIGHT);
  const half = scale.holds(ENTANGLED_ABOVE) ? [when.since, now].map((time) => [time, ENTANGLED_ABOVE]) : [];
  const lines = [
    svg("path", { class: "half", d: steppedLine(half, scale) }),
    svg("path", { class: "floor", d: steppedLine(floors, scale) }),
    compared(samples, forecasts, scale),
  ];
  return scale.draw("fidelity-chart", "Fidelity", lines, !samples.some(isMeasured) && "Not measured");
}

export function keyChart(chain, now, width) {
  const when = period(chain, now);
  const samples = since(chain, when).map(([time, , , , , forecast, measured, error]) => ({ time, forecast, measured, error }));
  const forecasts = forecastsOf(samples, when, "key_bits_per_s", chain.forecast_key_bits_per_s);
  const scale = axes(when, [0, Math.max(...valuesOf(forecasts), ...toFit(samples))], width, HEIGHT);
  return scale.draw("key-chart", "Secret key", compared(samples, forecasts, scale), !samples.some(isMeasured) && "Not measured");
}

const since = (chain, when) => chain.quality_samples.filter(([time]) => time >= when.since);
const isMeasured = (sample) => sample.measured != null;
const valuesOf = (points) => points.map(([, value]) => value).filter((value) => value != null);

const forecastsOf = (samples, { plans, now }, figure, latest) => [
  ...samples.map(({ time, forecast }) => [time, forecast]),
  ...plans.map((plan) => [plan.time, plan[figure]]),
  [now, latest],
];

// A measurement stretches the scale only as far as it is surely off the forecast, or the first few tests would set it.
function toFit(samples) {
  const measured = samples.filter(isMeasured);
  const sure = measured.map(({ forecast, measured: value, error }) =>
    Math.min(Math.max(forecast, value - ERRORS_OFF_SCALE * error), value + ERRORS_OFF_SCALE * error),
  );
  const errors = measured.map(({ error }) => error).sort((a, b) => a - b);
  const usual = errors[errors.length >> 1];
  return [...sure, ...measured.filter(({ error }) => error <= usual).flatMap(({ measured: value, error }) => [value - error, value + error])];
}

function runsOf(samples, wanted) {
  const runs = [];
  samples.forEach((sample, at) => {
    if (!wanted(sample)) return;
    if (!at || !wanted(samples[at - 1])) runs.push([]);
    runs.at(-1).push(sample);
  });
  return runs;
}

// The band is cut at the scale's edge. The line is left out there, as it would show a value that was not measured.
function compared(samples, forecasts, { x, y, holds }) {
  const along = (run, errors) => run.map(({ time, measured, error }) => `${x(time)} ${y(measured + errors * error)}`);
  const bands = runsOf(samples, isMeasured).map((run) => `M${[...along(run, 1), ...along(run, -1).reverse()].join("L")}z`);
  const lines = runsOf(samples, (sample) => isMeasured(sample) && holds(sample.measured)).map((run) => `M${along(run, 0).join("L")}h0`);
  return [
    svg("path", { class: "band", d: bands.join("") }),
    svg("path", { class: "forecast", d: steppedLine(forecasts, { x, y }) }),
    svg("path", { class: "measured", d: lines.join("") }),
  ];
}
