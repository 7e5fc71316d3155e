// The links, the rollout and the last plans, row by row.

import { html, svg } from "./dom.js";
import { NONE, clock, estimate, faint, gain, number, plain, sentence, span, status } from "./words.js";

const STEP_TONES = { "in step": "good", ready: "good", "waited for": "warn", "out of step": "warn", refused: "bad" };

// A column is [heading, class]. A phone leaves out those of class "extra".
function table(name, columns, rows) {
  const line = (tag, cells) => html("tr", {}, cells.map((cell, at) => html(tag, { class: columns[at][1] }, cell)));
  return html(
    "div",
    { class: "scroll" },
    html(
      "table",
      { id: name },
      html("thead", {}, line("th", columns.map(([heading]) => heading))),
      html("tbody", {}, rows.map((cells) => line("td", cells))),
    ),
  );
}

export function linkTable({ links }) {
  const most = Math.max(...links.flatMap((link) => [link.success.value + (link.success.error ?? 0), link.success_in_file]));
  const columns = [["Link", "name"], ["Success", "figure"], ["", "extra"], ["Memories", "figure extra"], ["Pairs/s", "figure"]];
  const rows = links.map((link) => [
    [link.name, html("small", {}, linkNote(link))],
    estimate(link.success),
    gauge(link, most),
    link.memories ?? NONE,
    number(link.pairs_per_s),
  ]);
  return table("links", columns, rows);
}

function linkNote(link) {
  if (!link.up) return status("bad", "down");
  if (link.stale) return status("warn", `silent for ${span(link.silent_s)}`);
  if (link.bottleneck) return html("span", { class: "warn" }, "▲ bottleneck");
  return link.success.error == null && "not measured";
}

function gauge({ success: { value, error }, success_in_file: inFile }, most) {
  const x = (success) => (2 + (106 * Math.max(0, success)) / most).toFixed(1);
  return svg(
    "svg",
    { class: "gauge", width: 110, height: 14, role: "img" },
    svg("title", {}, `The file says ${number(inFile)}`),
    svg("path", { class: "track", d: "M2 7H108" }),
    svg("path", { class: error == null ? "bar assumed" : "bar", d: `M2 7H${x(value)}` }),
    error != null && svg("path", { class: "error", d: `M${x(value - error)} 7H${x(value + error)}` }),
    svg("path", { class: "file", d: `M${x(inFile)} 0v14` }),
  );
}

export function nodeTable({ nodes }) {
  const columns = [["Node", "name"], ["Rollout", "words"], ["Swap success", "figure"], ["Coherence", "figure extra"]];
  const rows = nodes.map((node) => [
    [node.name, !node.up && html("small", {}, status("bad", "down"))],
    [status(STEP_TONES[node.step] ?? "idle", node.step), node.refusal && html("q", {}, node.refusal)],
    node.swap_success ? estimate(node.swap_success) : faint(NONE),
    node.coherence_s < 1 ? `${plain(node.coherence_s * 1000)} ms` : `${plain(node.coherence_s)} s`,
  ]);
  return table("nodes", columns, rows);
}

export function planTable({ plans }) {
  const columns = [
    ["Time", "time"],
    ["Reason", "words"],
    ["Forecast", "figure extra"],
    ["Over the paper's algorithm", "figure"],
    ["Over even & balanced", "figure"],
  ];
  const rows = plans.map((plan) => [
    html("time", { title: `Version ${plan.version}` }, clock(plan.time)),
    [sentence(plan.reason), html("small", {}, plan.state === "halted" ? status("bad", "halted") : choice(plan))],
    number(plan.pairs_per_s),
    gain(plan.gain_over_voraswap),
    gain(plan.gain_over_balanced),
  ]);
  return table("plans", columns, rows);
}

const choice = ({ order, memories, optimal }) =>
  [order.length && `order ${order.join(", ")}`, `memories ${memories.join(", ")}`, optimal && "proved best"]
    .filter(Boolean)
    .join(" · ");
