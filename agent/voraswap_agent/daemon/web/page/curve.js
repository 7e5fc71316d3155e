// Fidelity against rate as the cut-offs shrink, with the running plan on it.

import { svg } from "./dom.js";
import { roundStep } from "./timeline.js";
import { ENTANGLED_ABOVE, number, plain } from "./words.js";

const HEIGHT = 260;
const EDGE = { top: 22, right: 16, bottom: 38, left: 42 };

export function curve(chain, width) {
  const { forecast_pairs_per_s: rate, forecast_fidelity: fidelity, min_fidelity: floor, measured_fidelity: measured } = chain;
  const points = [...(chain.trade_off?.curve ?? [])].sort((a, b) => a[0] - b[0]);
  const tested = measured && chain.delivered && [chain.delivered.pairs_per_s, measured.value];
  const all = [...points, [rate, fidelity], ...(tested ? [tested] : [])];
  const most = Math.max(...all.map(([pairs]) => pairs)) || 1;
  const step = roundStep(most / (width < 400 ? 4 : 6));
  const steps = Math.ceil(most / step);
  const lowestTenth = Math.floor(10 * Math.min(0.45, floor ?? 1, ...all.map((point) => point[1])));
  const bottom = HEIGHT - EDGE.bottom;
  const right = width - EDGE.right;
  const x = (pairs) => EDGE.left + ((right - EDGE.left) * pairs) / (steps * step);
  const y = (value) => EDGE.top + ((bottom - EDGE.top) * (1 - value)) / (1 - lowestTenth / 10);
  const line = (some) => some.map((point, at) => `${at ? "L" : "M"}${x(point[0])} ${y(point[1])}`).join("");
  const across = (value) => `M${EDGE.left} ${y(value)}H${right}`;
  const half = y(ENTANGLED_ABOVE);
  // The curve falls to the right, so there is room below and to the left of it, and above and to the right.
  const label = x(rate) > right - 90 ? { x: x(rate) - 10, y: y(fidelity) + 17, "text-anchor": "end" } : { x: x(rate) + 9, y: y(fidelity) - 10 };
  const description = `Fidelity against rate. The plan gives ${number(rate)} pairs a second at ${fidelity.toFixed(3)}`;
  return svg(
    "svg",
    { id: "curve", class: "chart", width, height: HEIGHT, role: "img", "aria-label": description },
    svg("rect", { class: "separable", x: EDGE.left, y: half, width: right - EDGE.left, height: bottom - half }),
    Array.from({ length: 11 - lowestTenth }, (_, at) => [
      svg("path", { class: "grid", d: across(1 - at / 10) }),
      svg("text", { x: EDGE.left - 8, y: y(1 - at / 10) + 4, "text-anchor": "end" }, (1 - at / 10).toFixed(1)),
    ]),
    Array.from({ length: steps + 1 }, (_, at) =>
      svg("text", { x: x(at * step), y: bottom + 16, "text-anchor": "middle" }, plain(at * step)),
    ),
    svg("text", { x: 0, y: 10 }, "fidelity"),
    svg("text", { x: right, y: HEIGHT - 4, "text-anchor": "end" }, "pairs per second"),
    svg("path", { class: "half", d: across(ENTANGLED_ABOVE) }),
    svg("text", { class: "half-label", x: EDGE.left + 6, y: half + 15 }, "½ and below: not entangled"),
    floor != null && [
      svg("path", { class: "floor", d: across(floor) }),
      svg("text", { class: "floor-label", x: EDGE.left + 6, y: y(floor) + 14 }, `floor ${floor}`),
    ],
    svg("path", { class: "keyless", d: line(points) }),
    svg("path", { class: "keyed", d: line(points.filter(([, , key]) => key > 0)) }),
    svg("text", { class: "plan-label", ...label }, "this plan"),
    svg("circle", { class: "plan", cx: x(rate), cy: y(fidelity), r: 5.5 }),
    tested && svg("circle", { class: "tested", cx: x(tested[0]), cy: y(tested[1]), r: 4 }),
  );
}
