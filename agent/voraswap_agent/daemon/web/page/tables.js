// The links, the rollout, the losses of fidelity and the last plans, row by row.

import { html, svg } from "./dom.js";
import { NONE, clock, duration, estimate, faint, fidelity, gain, isScored, mindsFidelity, number, plain, purified, sentence, span, status } from "./words.js";

// Among like links, noise in the estimates would otherwise always name one.
const STANDS_OUT = 2;
const STEP_TONES = { "in step": "good", ready: "good", "waited for": "warn", "out of step": "warn", refused: "bad" };

// A column is [heading, class]. A phone leaves out those of class "extra".
export function table(name, columns, rows) {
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

const DAMAGE = {
  dead_link: ["bad", "makes nothing"],
  dead_swaps: ["bad", "swaps fail"],
  weak_link: ["warn", "weak"],
  weak_swaps: ["warn", "weak swaps"],
  noisy_link: ["warn", "noisy"],
  noisy_node: ["warn", "noisy"],
};

// A link and a node may share a name, so the kind's ending says which is meant.
function damage(troubles, name, ...endings) {
  const found = troubles.find((one) => one.name === name && endings.some((ending) => one.kind.endsWith(ending)) && one.kind in DAMAGE);
  return found && status(...DAMAGE[found.kind]);
}

function decibels(loss) {
  if (loss == null) return faint(NONE);
  const size = Math.abs(loss).toFixed(1);
  return [`${size === "0.0" ? "" : loss < 0 ? "−" : "+"}${size}`, faint(" dB")];
}

export function linkTable({ links, troubles }) {
  const most = Math.max(...links.flatMap((link) => [link.success.value + (link.success.error ?? 0), link.success_in_file]));
  const columns = [["Link", "name"], ["Success", "figure"], ["", "extra"], ["Loss over file", "figure"], ["Fidelity", "figure"], ["Pairs/s", "figure"]];
  const rows = links.map((link) => [
    [link.name, link.purify > 0 && html("small", {}, purified(link.purify)), html("small", {}, linkNote(link, damage(troubles, link.name, "_link")))],
    estimate(link.success),
    gauge(link, most),
    link.extra_loss_db > 0 && troubles.some((one) => one.kind === "dead_link" && one.name === link.name)
      ? ["≥ ", ...decibels(link.extra_loss_db)]
      : decibels(link.extra_loss_db),
    estimate(link.fidelity),
    number(link.pairs_per_s),
  ]);
  return table("links", columns, rows);
}

function linkNote(link, damaged) {
  if (!link.up) return status("bad", "down");
  if (link.stale) return status("warn", `silent for ${span(link.silent_s)}`);
  if (damaged) return damaged;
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

// What a node last said of its plan is no comfort once it is down.
function step(node) {
  if (!node.up) return status("bad", "down");
  if (node.step === "not heard" && node.heard) return status("idle", "no status");
  return status(STEP_TONES[node.step] ?? "idle", node.step);
}

export function nodeTable({ nodes, troubles, calibration }) {
  const suspect = ({ name }) => calibration?.suspects.includes(name) && status("warn", "suspect");
  const columns = [
    ["Node", "name"],
    ["Rollout", "words"],
    ["Swap success", "figure"],
    ["Swap fidelity", "figure extra"],
    ["T2", "figure"],
    ["Cut-off", "figure"],
  ];
  const rows = nodes.map((node) => [
    [node.name, html("small", {}, damage(troubles, node.name, "_swaps", "_node") ?? suspect(node))],
    [step(node), node.refusal && html("q", {}, node.refusal)],
    node.swap_success ? estimate(node.swap_success) : faint(NONE),
    node.swap_fidelity ? estimate(node.swap_fidelity) : faint(NONE),
    node.measures
      ? html("span", { class: "faint", title: "It measures at once, and stores nothing" }, "measures")
      : html("span", { title: `T1 ${duration(node.t1_s)}, coherence time ${duration(node.coherence_s)}` }, duration(node.t2_s)),
    node.cutoff_s ? duration(node.cutoff_s) : faint(NONE),
  ]);
  return table("nodes", columns, rows);
}

export function lossTable({ nodes, links }, lost) {
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const repeaters = nodes.slice(1, -1);
  const worst = (values, parts) => {
    const most = Math.max(...values);
    return most > STANDS_OUT * Math.min(...values) && html("small", {}, `most at ${parts[values.indexOf(most)]?.name}`);
  };
  const causes = [
    [["Links", worst(lost.links, links)], sum(lost.links)],
    [["Swaps", worst(lost.swaps, repeaters)], sum(lost.swaps)],
    ...repeaters.map((node, at) => [`Waiting at ${node.name}`, lost.waiting[at] ?? 0]),
    ["Heralds in flight", lost.heralds],
  ];
  const most = Math.max(1e-3, ...causes.map(([, loss]) => loss));
  const bar = (loss) =>
    svg("svg", { class: "loss", width: "100%", height: 10 }, svg("rect", { width: `${(100 * loss) / most}%`, height: 10, rx: 2 }));
  const rows = causes.map(([cause, loss]) => [cause, bar(loss), fidelity(loss)]);
  return table("losses", [["Cause", "name"], ["", "share"], ["Lost", "figure"]], rows);
}

export function planTable(chain) {
  const scored = !mindsFidelity(chain) && (!chain.plans.length || chain.plans.some(isScored));
  const columns = [
    ["Time", "time"],
    ["Reason", "words"],
    ["Pairs/s", scored ? "figure extra" : "figure"],
    ["Fidelity", "figure"],
    ["Key bit/s", scored ? "figure extra" : "figure"],
    ...(scored ? [["Over the paper's algorithm", "figure"], ["Over even & balanced", "figure"]] : []),
  ];
  const gains = (plan) => [plan.gain_over_voraswap, plan.gain_over_balanced].map((one) => gain(isScored(plan) ? one : null));
  const rows = chain.plans.map((plan) => [
    html("time", { title: `Version ${plan.version}` }, clock(plan.time)),
    [sentence(plan.reason), html("small", {}, plan.state === "halted" ? status("bad", "halted") : choice(plan))],
    number(plan.pairs_per_s),
    fidelity(plan.fidelity),
    number(plan.key_bits_per_s),
    ...(scored ? gains(plan) : []),
  ]);
  return table("plans", columns, rows);
}

function choice(plan) {
  const { order, memories, cutoffs_s: cutoffs, optimal } = plan;
  return [
    plan.asap ? "swaps as soon as possible" : order.length && `order ${order.join(", ")}`,
    `memories ${memories.join(", ")}`,
    plan.purify.some(Boolean) && `rounds of purification ${plan.purify.join(", ")}`,
    mindsFidelity(plan) && cutoffs.length && `cut-offs ${cutoffs.map((seconds) => plain(seconds * 1000)).join(", ")} ms`,
    optimal && "proved best",
  ]
    .filter(Boolean)
    .join(" · ");
}
