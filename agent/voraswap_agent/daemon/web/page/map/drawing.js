// The network, drawn: fibres by health, each chain's route as a line of its own, and memories as rings.

import { svg } from "../dom.js";
import { labels } from "./labels.js";
import { counted, plain } from "../words.js";

const MARGIN_PX = 34;
const MOST_STRETCH = 1.6;

export const LINK_WORDS = { used: "in use", idle: "idle", silent: "silent", weak: "weak", noisy: "noisy", dead: "makes nothing", down: "down" };
export const NODE_WORDS = { suspect: "suspected of noise", noisy: "noisy", weak: "weak swaps", dead: "swaps fail", down: "down" };

// Each sign has a shape of its own, so that colour never has to tell.
const SIGNS = {
  down: "M-3-3l6 6M3-3l-6 6",
  dead: "M-3.5 0h7",
  weak: "M0-3.8l3.8 6.6h-7.6z",
  noisy: "M-4.5 0l1.5-3l2 6l2-6l2 6l1.5-3",
  suspect: "M-1-4a3 3 0 1 0 .01 0zM1.2 1.2L4 4",
  silent: "M-2.2-1.8a2.2 2.2 0 1 1 3 2q-.8.4-.8 1.2M0 3.8v.1",
};

const short = (value) => Math.round(value * 10) / 10;
const between = (low, value, high) => Math.max(low, Math.min(value, high));

export const sign = (health, x, y) =>
  svg("g", { class: `sign ${health}`, transform: `translate(${short(x)} ${short(y)})` }, svg("circle", { r: 7.5 }), svg("path", { d: SIGNS[health] }));

// `net` comes from joined.js. `chosen` is a chain's name, and `inspected` a node's.
export function map(net, { room, tallest, zoom, chosen, inspected }) {
  const { width, height, at } = project(net, room, tallest, zoom);
  const lengths = net.links.map(({ between: [a, b] }) => Math.hypot(at.get(a).x - at.get(b).x, at.get(a).y - at.get(b).y));
  const usual = lengths.sort((a, b) => a - b)[Math.floor(lengths.length * 0.3)] ?? 100;
  const radius = between(2, usual * 0.24, 15);
  const lane = between(1.1, usual * 0.055, 4.2);
  const fibres = courses(net, at, radius, lane);
  const line = (nodes, links, name) => routePath(nodes, links, name, fibres, net);
  const picked = net.routes.find((route) => route.name === chosen);
  const lit = new Set(picked ? [...picked.nodes, ...(picked.moving_to?.nodes ?? [])] : []);
  const ends = new Set((picked ? [picked] : net.routes).flatMap(({ nodes }) => [nodes[0], nodes.at(-1)]));
  const need = (node) => 8 * (node.name === inspected) + 4 * lit.has(node.name) + 2 * Boolean(node.health) + ends.has(node.name) + node.used / 1e4;
  const route = (one) => {
    const d = line(one.nodes, one.links, one.name);
    return svg(
      "g",
      { class: `route ${one.colour} ${one.running ? "" : "stopped"} ${one === picked ? "chosen" : ""}`, "data-chain": one.name },
      svg("title", {}, `${one.name}: ${one.nodes.join(" – ")}`),
      one.moving_to && svg("path", { class: "coming", d: line(one.moving_to.nodes, one.moving_to.links), "stroke-width": short(lane) }),
      svg("path", { class: "line", d, "stroke-width": short(one === picked ? Math.max(4, lane * 1.3) : lane * 0.82) }),
    );
  };
  const trace = (one) => {
    const moved = net.moves.get(one.name);
    return svg(
      "g",
      { class: `moved ${one.colour}` },
      svg("path", { class: "left", d: line(moved.old_nodes, moved.old_links), "stroke-width": short(lane * 0.7) }),
      svg("path", { class: "glow", d: line(one.nodes, one.links), "stroke-width": short(2 * radius + 2) }),
    );
  };
  return svg(
    "svg",
    {
      id: "map", class: picked && "choosing", width, height, role: "img",
      "aria-label": `A map of ${counted(net.nodes.length, "node")}, ${counted(net.links.length, "link")} and ${counted(net.routes.length, "chain")}`,
    },
    svg("g", {}, (picked ? [picked] : net.routes).filter((one) => net.moves.has(one.name)).map(trace)),
    svg("g", {}, net.links.map((link) => fibre(link, fibres.get(link.name)))),
    svg("g", {}, net.routes.filter((one) => one !== picked).map(route), picked && route(picked)),
    svg("g", {}, net.nodes.map((node) => site(node, at.get(node.name), radius, chosen, lit.has(node.name), node.name === inspected))),
    svg("g", {}, net.links.filter((link) => link.health in SIGNS).map((link) => sign(link.health, ...fibres.get(link.name).middle))),
    svg("g", { class: "names" }, labels([...net.nodes].sort((a, b) => need(b) - need(a)), net.links, at, radius, width, height, lit)),
  );
}

// A map of the earth keeps its shape. Any other may be turned and stretched a little to fill the room.
function project({ nodes, on_earth: onEarth }, room, tallest, zoom) {
  const range = (values) => [Math.min(...values), Math.max(Math.max(...values) - Math.min(...values), 1e-3)];
  const turned = !onEarth && room < tallest;
  const points = nodes.map(({ x, y }) => (turned ? [y, x] : [x, -y]));
  const [[left, wide], [top, tall]] = [0, 1].map((axis) => range(points.map((point) => point[axis])));
  const fits = [(room * zoom - 2 * MARGIN_PX) / wide, (tallest * zoom - 2 * MARGIN_PX) / tall];
  const [across, down] = fits.map((fit) => Math.min(fit, Math.min(...fits) * (onEarth ? 1 : MOST_STRETCH)));
  const width = Math.floor(Math.max(room, wide * across + 2 * MARGIN_PX));
  const place = ([x, y]) => ({ x: (width - wide * across) / 2 + (x - left) * across, y: MARGIN_PX + (y - top) * down });
  return { width, height: Math.floor(tall * down + 2 * MARGIN_PX), at: new Map(nodes.map((node, n) => [node.name, place(points[n])])) };
}

// Fibres between the same two nodes bow apart. The chains on a fibre run side by side, closer if there are many.
function courses(net, at, radius, lane) {
  const bundles = new Map();
  for (const link of net.links) {
    const key = JSON.stringify([...link.between].sort());
    bundles.set(key, [...(bundles.get(key) ?? []), link]);
  }
  const found = new Map();
  for (const bundle of bundles.values()) {
    const [first, last] = [...bundle[0].between].sort();
    const [a, b] = [at.get(first), at.get(last)];
    const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    const aside = (x, y, by) => [short(x - ((b.y - a.y) * by) / length), short(y + ((b.x - a.x) * by) / length)];
    const half = (by) => aside((a.x + b.x) / 2, (a.y + b.y) / 2, by);
    bundle.forEach((link, n) => {
      const bow = (n - (bundle.length - 1) / 2) * Math.min(2 * radius + 4, length / bundle.length);
      const step = Math.min(lane, (1.7 * radius) / Math.max(1, link.chains.length));
      const path = (from, by = 0) => {
        const [start, end] = from === last ? [b, a] : [a, b];
        return `M${aside(start.x, start.y, by)}${bow ? `Q${half(2 * bow + by)} ` : "L"}${aside(end.x, end.y, by)}`;
      };
      const width = link.health === "idle" ? between(0.6, lane * 0.4, 1.4) : link.chains.length ? step * link.chains.length + lane * 1.3 : Math.max(2, lane * 0.7);
      found.set(link.name, { path, step, width, middle: half(bow) });
    });
  }
  return found;
}

function routePath(nodes, links, name, fibres, net) {
  const part = (id, n) => {
    if (!fibres.has(id)) return "";
    const [{ path, step }, { chains }] = [fibres.get(id), net.link.get(id)];
    return path(nodes[n], name ? (chains.indexOf(name) - (chains.length - 1) / 2) * step : 0);
  };
  return links.map(part).join("");
}

export const linkWords = (link) => LINK_WORDS[link.health] + (link.health === "weak" && link.extra_loss_db > 0 ? `, ${link.extra_loss_db} dB over the file` : "");

const fibre = (link, { path, width }) =>
  svg(
    "path",
    { class: `span ${link.health}`, d: path(), "stroke-width": short(width), "data-link": link.name },
    svg("title", {}, [`${link.name}: ${plain(link.length_km)} km, ${linkWords(link)}`, ...link.chains].join("\n")),
  );

function site(node, { x, y }, radius, chosen, lit, inspected) {
  const r = short(node.used ? radius * 0.76 : radius * 0.5);
  const whole = Math.max(node.memories, node.used);
  let taken = 0;
  const arc = ({ name, colour, memories }) =>
    svg("circle", {
      class: `held ${colour} ${name === chosen ? "chosen" : ""}`, r, pathLength: whole, "stroke-width": short(radius * 0.48),
      "stroke-dasharray": `0 ${(taken += memories) - memories} ${memories - (node.chains.length > 1 ? Math.min(whole / 50, 0.5) : 0)} ${whole}`,
    });
  const told = [`${node.name}: ${node.used} of ${node.memories} memories in use`, NODE_WORDS[node.health], ...node.chains.map((one) => `${one.name}: ${one.memories}`)];
  return svg(
    "g",
    { class: `site ${lit ? "lit" : ""} ${node.used ? "" : "spare"}`, transform: `translate(${short(x)} ${short(y)})`, "data-node": node.name },
    svg("title", {}, told.filter(Boolean).join("\n")),
    svg("circle", { class: inspected ? "pad inspected" : "pad", r: short(inspected ? radius + 4 : node.used ? radius + 1 : r + 1) }),
    svg("circle", { class: "free", r, "stroke-width": short(node.used ? radius * 0.48 : Math.min(1.5, radius * 0.3)) }),
    node.chains.map(arc),
    node.health && sign(node.health, 0, 0),
  );
}
