// What the charts over time share: the last minutes as an axis, with each change of plan marked.

import { svg } from "./dom.js";
import { plain, span } from "./words.js";

const EDGE = { top: 22, right: 14, bottom: 24, left: 42 };
const SPANS_S = [30, 60, 120, 180, 300];

const round = (pixels) => Math.round(pixels * 10) / 10;

export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 2.5, 5].find((factor) => factor * power >= least) ?? 10);
}

// The seconds that are shown, and the plans that began in them.
export function period(chain, now) {
  const seconds = SPANS_S.find((one) => one >= now - (chain.samples[0]?.[0] ?? now)) ?? SPANS_S.at(-1);
  const since = now - seconds;
  return { now, seconds, since, plans: chain.plans.filter((plan) => plan.time >= since && plan.time <= now + 1) };
}

// Axes that reach from `least` to `most`. A value beyond them is drawn at their edge.
export function axes({ now, seconds, plans }, [least, most], width, height) {
  const step = roundStep((most - least || 1) / 5);
  const first = Math.floor(least / step + 1e-9);
  const steps = Math.max(1, Math.ceil(most / step - 1e-9) - first);
  const bottom = height - EDGE.bottom;
  const x = (time) => round(EDGE.left + (width - EDGE.left - EDGE.right) * Math.min(1, 1 - (now - time) / seconds));
  const y = (value) => round(bottom - (bottom - EDGE.top) * Math.min(1, Math.max(0, (value / step - first) / steps)));
  const ticks = seconds === 300 ? 5 : seconds === 120 ? 4 : 3;
  const grid = Array.from({ length: steps + 1 }, (_, at) => (first + at) * step).map((value) => [
    svg("path", { class: "grid", d: `M${EDGE.left} ${y(value)}H${x(now)}` }),
    svg("text", { x: EDGE.left - 8, y: y(value) + 4, "text-anchor": "end" }, plain(value)),
  ]);
  const times = Array.from({ length: ticks + 1 }, (_, at) => {
    const ago = (at * seconds) / ticks;
    const label = at ? `−${seconds > 120 ? `${ago / 60} min` : `${ago} s`}` : "now";
    return svg("text", { x: x(now - ago), y: height - 5, "text-anchor": "middle" }, label);
  });
  const changes = plans.map((plan) =>
    svg(
      "g",
      { class: "change" },
      svg("title", {}, plan.reason),
      svg("path", { d: `M${x(plan.time)} ${bottom}V12` }),
      svg("path", { class: "head", d: `M${x(plan.time)} 3l5 5l-5 5l-5-5z` }),
    ),
  );
  const draw = (id, title, lines, note) =>
    svg(
      "svg",
      { id, class: "chart", width, height, role: "img", "aria-label": `${title} over the last ${span(seconds)}` },
      grid,
      times,
      lines,
      changes,
      note && svg("text", { x: (width + EDGE.left) / 2, y: bottom - 14, "text-anchor": "middle" }, note),
    );
  const holds = (value) => value >= first * step && value <= (first + steps) * step;
  return { x, y, holds, draw };
}

// Each [time, value] holds until the next. A null leaves a gap.
export function steppedLine(points, { x, y }) {
  const sorted = [...points].sort((a, b) => a[0] - b[0]);
  return sorted
    .map(([time, value], at) => {
      if (sorted[at - 1]?.[1] == null) return value == null ? "" : `M${x(time)} ${y(value)}`;
      return `H${x(time)}${value == null ? "" : `V${y(value)}`}`;
    })
    .join("");
}
