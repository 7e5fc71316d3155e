// A chain drawn to length, with each swap as an arc between the two nodes that it joins.

import { svg } from "./dom.js";
import { counted, plain, purified } from "./words.js";

const LETTER_PX = 8;
const FEWEST_LETTERS = 5;
const MOST_LETTERS = 10;
const ROUNDS_LETTERS = 7;

export function diagram(chain, room) {
  const { nodes, links, swaps } = chain;
  const purifies = links.some((link) => link.purify);
  const longestName = Math.max(purifies ? ROUNDS_LETTERS : FEWEST_LETTERS, ...nodes.map((node) => node.name.length));
  const shortest = LETTER_PX * Math.min(longestName, MOST_LETTERS) + 2;
  const margin = Math.max(shortest / 2, room < 500 ? 0 : 40);
  const width = Math.max(room, 2 * margin + links.length * (shortest + 10));
  const xs = positions(links, margin, width - 2 * margin, shortest);
  const roomy = links.every((_, at) => xs[at + 1] - xs[at] > Math.max(110, LETTER_PX * longestName + 60));
  // Where there is room, the lengths stand in one line with the names.
  const rows = roomy ? { length: 28, note: 46, roomy } : { length: 46, note: 64, roomy };
  if (purifies) Object.assign(rows, { rounds: rows.note, note: rows.note + 18 });
  const tallest = swaps.length ? Math.min(70 + 14 * swaps.length, 190, width * 0.36) : 0;
  const base = tallest + 24;
  const xOf = new Map(nodes.map((node, at) => [node.name, xs[at]]));
  const order = chain.asap ? "as soon as possible" : swaps.map((swap) => swap.repeater).join(", ");
  const arcs = swaps.map((swap, turn) => arc(swap, turn, xOf, base, tallest, width - 2 * margin, swaps.length));
  return svg(
    "svg",
    { class: "diagram", width, height: base + rows.note + 6, role: "img", "aria-label": `The chain. Swap order: ${order || "none"}` },
    arcs.map(([line]) => line),
    arcs.map(([, badge]) => badge),
    links.map((link, at) => fibre(link, xs[at], xs[at + 1], base, rows)),
    nodes.map((node, at) => station(node, at, xs, base, width, rows)),
  );
}

// In proportion to length, except that a link too short for its labels is widened.
function positions(links, start, width, shortest) {
  const lengths = links.map((link) => Math.max(link.length_km, 1e-6));
  let rest = width;
  let restKm = lengths.reduce((sum, km) => sum + km);
  for (const km of [...lengths].sort((a, b) => a - b)) {
    if ((km * rest) / restKm >= shortest) break;
    rest -= shortest;
    restKm -= km;
  }
  const xs = [start];
  for (const km of lengths) xs.push(xs.at(-1) + Math.max(shortest, (km * rest) / restKm));
  return xs;
}

function arc(swap, turn, xOf, base, tallest, whole, turns) {
  const [left, x, right] = [swap.left, swap.repeater, swap.right].map((name) => xOf.get(name));
  const half = (right - left) / 2;
  // With a power of at least a half, arcs that share an end never cross.
  const height = tallest * ((2 * half) / whole) ** 0.62;
  const y = base - Math.max(22, height * Math.sqrt(1 - ((x - left - half) / half) ** 2));
  const line = svg(
    "g",
    { class: turn === turns - 1 ? "swap last" : "swap" },
    svg("path", { class: "arc", d: `M${left} ${base}A${half} ${height} 0 0 1 ${right} ${base}` }),
    svg("path", { class: "stem", d: `M${x} ${base}V${y}` }),
  );
  const badge = svg(
    "g",
    { class: "turn" },
    svg("title", {}, `${swap.repeater} joins ${swap.left} and ${swap.right}`),
    svg("circle", { cx: x, cy: y, r: 9.5 }),
    svg("text", { x, y: y + 4 }, turn + 1),
  );
  return [line, badge];
}

function fibre(link, left, right, base, rows) {
  const x = (left + right) / 2;
  const [kind, note] = !link.up ? ["down", "✕ down"] : link.bottleneck ? ["bottleneck", "▲ bottleneck"] : ["", ""];
  return svg(
    "g",
    { class: `fibre ${kind}` },
    svg("title", {}, `${link.name}: ${plain(link.length_km)} km, memories: ${link.memories ?? "none"}`),
    svg("path", { d: `M${left} ${base}H${right}` }),
    memories(link.memories, x, base, rows.roomy),
    svg("text", { class: "length", x, y: base + rows.length }, `${plain(link.length_km)} km`),
    link.purify > 0 &&
      svg("text", { class: "rounds", x, y: base + rows.rounds }, rows.roomy ? purified(link.purify) : counted(link.purify, "round")),
    svg("text", { class: "note", x, y: base + rows.note }, note || (link.stale && "stale")),
  );
}

function memories(count, x, base, roomy) {
  if (count == null) return null;
  const pips = count <= 8 && roomy ? count : 0;
  const width = 11 + 7 * String(count).length + (pips && 8 * pips + 4);
  const start = x - width / 2;
  return svg(
    "g",
    { class: "memories" },
    svg("rect", { x: start, y: base - 9, width, height: 18, rx: 4 }),
    Array.from({ length: pips }, (_, at) =>
      svg("rect", { class: "pip", x: start + 7 + 8 * at, y: base - 4, width: 5, height: 8, rx: 1 }),
    ),
    svg("text", { x: x + (pips && 4 * pips + 2), y: base + 4 }, count),
  );
}

function station(node, at, xs, base, width, rows) {
  const x = xs[at];
  const room = Math.min(at ? x - xs[at - 1] : 2 * x, at + 1 < xs.length ? xs[at + 1] - x : 2 * (width - x));
  const letters = [...node.name];
  const most = Math.floor(room / LETTER_PX);
  // Names in one chain tend to differ at their ends.
  const tail = Math.ceil((most - 1) / 2);
  const name = letters.length > most ? [...letters.slice(0, most - 1 - tail), "…", ...letters.slice(-tail)] : letters;
  return svg(
    "g",
    { class: `station ${node.swap_success ? "" : "end"} ${node.up ? "" : "down"}` },
    svg("title", {}, node.name),
    svg("circle", { cx: x, cy: base, r: 6.5 }),
    svg("text", { x, y: base + 28 }, name.join("")),
    !node.up && svg("text", { class: "note", x, y: base + rows.note }, "✕ down"),
  );
}
