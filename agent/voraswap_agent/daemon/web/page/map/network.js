// The whole network: the map, and below it what has happened and who holds what.

import { card } from "../chain.js";
import { html, show, svg } from "../dom.js";
import { colourOf, freshMoves, joined } from "./joined.js";
import { LINK_WORDS, NODE_WORDS, linkWords, map, sign } from "./drawing.js";
import { table } from "../tables.js";
import { HEALTH, clock, counted, faint, mapAddress, number, plain, sentence, status, swatch } from "../words.js";

const ROWS = 8;
const CHAINS_NAMED = 6;
const FAULTS_NAMED = 12;
const MOST_ZOOM = 16;
const DRAG_PX = 4;
const REQUESTS = {
  broken: ["bad", "promise not kept"],
  accepted: ["good", "accepted"],
  waiting: ["idle", "waiting"],
  rejected: ["warn", "rejected"],
  ended: ["idle", "ended"],
};

const element = (id) => document.getElementById(id);
let zoom = 1;
let inspected = null;
let drawn = null;

export function drawNetwork({ agent, chains, map: state }, layout, chosen, room) {
  if (!layout) {
    drawn = null;
    show(element("sheet"), html("p", { class: "empty" }, "Laying out the map."));
    return;
  }
  const net = joined(layout, state, agent.time);
  const view = { room, tallest: Math.max(320, Math.min(innerHeight - 250, 260 + 110 * Math.sqrt(net.nodes.length))), zoom, chosen, inspected };
  // A large map is costly to build, and seldom changes.
  const wanted = JSON.stringify([layout.tag, view, state.routes, state.links, state.nodes, freshMoves(state, agent.time)]);
  if (wanted !== drawn) show(element("sheet"), map(net, view));
  drawn = wanted;
  element("sheet").style.maxHeight = `${view.tallest + 2}px`;
  element("zoom-out").disabled = zoom === 1;
  element("zoom-in").disabled = zoom === MOST_ZOOM;
  show(element("size"), [counted(net.nodes.length, "node"), counted(net.links.length, "link"), counted(chains.length, "chain")].join(" · "));
  show(element("legend"), legend());
  show(element("choice"), choice(net, chains, chosen));
  show(element("faults"), faults(net));
  show(
    element("below"),
    (state.takes_requests || state.requests.length > 0) && requests(state, net),
    html("div", { class: "columns" }, reroutes(state.reroutes, chosen), memories(net, chosen)),
  );
}

function legend() {
  const sample = (health) =>
    svg(
      "svg",
      { width: 30, height: 16, "aria-hidden": "true" },
      svg("path", { class: `span ${health}`, d: "M0 8H30", "stroke-width": { used: 8, idle: 1.4 }[health] ?? 3 }),
      health !== "used" && health !== "idle" && sign(health, 15, 8),
    );
  return [
    Object.entries(LINK_WORDS).map(([health, words]) => html("span", {}, sample(health), words)),
    html("span", {}, svg("svg", { width: 16, height: 16, "aria-hidden": "true" }, sign("suspect", 8, 8)), "suspect node"),
    html("span", {}, "Lines are chains. Rings are memories, by chain."),
  ];
}

const chainLink = (name) => html("a", { class: "named", href: mapAddress(name) }, swatch(colourOf(name)), name);

function choice(net, chains, chosen) {
  const [row, route] = [chains, net.routes].map((list) => list.find((one) => one.name === chosen));
  if (!row || !route) {
    const hint = chains.length ? "Choose a chain to follow it, or a node to see its memories." : "No chain runs yet.";
    return faint(chosen ? `There is no chain “${chosen}” now.` : hint);
  }
  return [
    html("b", { class: "named" }, swatch(route.colour), chosen),
    status(HEALTH[row.health].tone, HEALTH[row.health].words),
    html("span", {}, route.nodes.join(" – "), route.moving_to && faint(`, moving to ${route.moving_to.nodes.join(" – ")}`)),
    faint(`${number(row.forecast_pairs_per_s)} pairs/s forecast`),
    html("a", { class: "action", href: `#${encodeURIComponent(chosen)}` }, "Open its page"),
    html("a", { class: "action", href: mapAddress("") }, "Show all"),
  ];
}

function faults({ nodes, links }) {
  const tone = ({ health }) => (health === "down" || health === "dead" ? "bad" : "warn");
  const found = [
    ...nodes.filter((node) => node.health).map((node) => [tone(node), `node ${node.name}: ${NODE_WORDS[node.health]}`]),
    ...links.filter(({ health }) => health !== "used" && health !== "idle").map((link) => [tone(link), `link ${link.name}: ${linkWords(link)}`]),
  ].sort(([a], [b]) => a.localeCompare(b));
  return [found.slice(0, FAULTS_NAMED).map((one) => status(...one)), found.length > FAULTS_NAMED && faint(`and ${found.length - FAULTS_NAMED} more`)];
}

function asked(request) {
  if (!request) return faint("unreadable");
  const { ends, min_pairs_per_s: rate, min_fidelity: floor, objective, until } = request;
  const terms = [rate && `≥ ${plain(rate)} pairs/s`, floor && `fidelity ≥ ${floor}`, objective === "key" && "for key", until && `until ${clock(until)}`];
  return [ends.join(" to "), html("small", {}, terms.filter(Boolean).join(" · "))];
}

function requests({ requests: listed, request_counts: counts }, net) {
  const running = new Set(net.routes.map((route) => route.name));
  const rows = listed.map(({ name, state, request, answer }) => [
    running.has(name) ? chainLink(name) : name,
    asked(request),
    [
      status(...REQUESTS[state]),
      answer?.reason && html("small", {}, answer.reason),
    ],
  ]);
  const unlisted = Object.values(counts).reduce((sum, count) => sum + count, 0) - rows.length;
  return card(
    "Requests",
    Object.entries(REQUESTS).map(([state, [, words]]) => counts[state] && faint(`${counts[state]} ${words}`)),
    rows.length ? table("requests", [["Name", "name"], ["Asks for", "words"], ["Answer", "words"]], rows) : html("p", { class: "faint" }, "None now."),
    unlisted > 0 && html("small", {}, `and ${unlisted} more`),
  );
}

function reroutes(moves, chosen) {
  const way = (move) => (String(move.nodes) === String(move.old_nodes) ? `now over ${move.links.join(", ")}` : `now ${move.nodes.join(" – ")}`);
  const rows = moves
    .filter((move) => !chosen || move.chain === chosen)
    .slice(0, ROWS)
    .map((move) => [clock(move.time), colourOf(move.chain) ? chainLink(move.chain) : move.chain, [sentence(move.reason), html("small", {}, way(move))]]);
  return card(
    "Reroutes",
    "newest first",
    rows.length ? table("reroutes", [["Time", "time"], ["Chain", "name"], ["Why", "words"]], rows) : html("p", { class: "faint" }, "None yet."),
  );
}

function memories(net, chosen) {
  const route = net.routes.find((one) => one.name === chosen);
  const fullest = () => net.nodes.filter((node) => node.used).sort((a, b) => b.used / b.memories - a.used / a.memories || b.chains.length - a.chains.length);
  const nodes = new Set([net.node.get(inspected), ...(route ? route.nodes.map((name) => net.node.get(name)) : fullest().slice(0, ROWS))].filter(Boolean));
  const rows = [...nodes].map((node) => {
    let taken = 0;
    const share = (count) => `${(100 * count) / Math.max(1, node.memories, node.used)}%`;
    const piece = (one) => svg("rect", { class: one.colour, x: share((taken += one.memories) - one.memories), width: share(one.memories), height: 12 });
    const named = node.name === inspected ? node.chains : node.chains.slice(0, CHAINS_NAMED);
    return [
      node.name === inspected ? html("mark", {}, node.name) : node.name,
      [
        svg("svg", { class: "stack", width: "100%", height: 12, "aria-hidden": "true" }, node.chains.map(piece)),
        html(
          "small",
          { class: "holders" },
          named.map((one) => html("span", {}, chainLink(one.name), ` × ${one.memories}`)),
          named.length < node.chains.length && `and ${node.chains.length - named.length} more`,
        ),
      ],
      [node.used, faint(` of ${node.memories}`)],
    ];
  });
  return card(
    "Memories",
    route ? `along ${chosen}` : "the fullest nodes",
    rows.length ? table("holdings", [["Node", "name"], ["By chain", "share"], ["In use", "figure"]], rows) : html("p", { class: "faint" }, "None is in use."),
  );
}

// The sheet scrolls, so fingers and keys move it unaided. A mouse drags it.
export function listenToMap(draw) {
  const sheet = element("sheet");
  let dragged = 0;
  const zoomBy = (factor) => {
    const middle = [(sheet.scrollLeft + sheet.clientWidth / 2) / sheet.scrollWidth, (sheet.scrollTop + sheet.clientHeight / 2) / sheet.scrollHeight];
    zoom *= factor;
    draw();
    sheet.scrollTo(middle[0] * sheet.scrollWidth - sheet.clientWidth / 2, middle[1] * sheet.scrollHeight - sheet.clientHeight / 2);
  };
  element("zoom-in").addEventListener("click", () => zoomBy(2));
  element("zoom-out").addEventListener("click", () => zoomBy(0.5));
  sheet.addEventListener("pointerdown", () => (dragged = 0));
  sheet.addEventListener("pointermove", ({ pointerType, buttons, movementX, movementY }) => {
    if (pointerType !== "mouse" || buttons !== 1) return;
    dragged += Math.hypot(movementX, movementY);
    sheet.scrollBy(-movementX, -movementY);
  });
  sheet.addEventListener("click", ({ target }) => {
    if (dragged > DRAG_PX) return;
    const { node, chain } = target.closest("[data-node], [data-chain]")?.dataset ?? {};
    inspected = node ?? null;
    if (!node) location.hash = mapAddress(chain ?? "");
    draw();
  });
}
