// The map's layout and its state, joined: which chains each link carries, and whose memories each node holds.

const COLOURS = 8;
const MOVE_SHOWN_S = 12;
const colours = new Map();

export const colourOf = (chain) => (colours.has(chain) ? `c${colours.get(chain)}` : "");

// A chain keeps its colour while it lasts. A new one takes the one that is rarest along its route, and then overall.
function paint(routes) {
  const present = new Set(routes.map((route) => route.name));
  for (const name of colours.keys()) if (!present.has(name)) colours.delete(name);
  for (const route of routes.filter(({ name }) => !colours.has(name))) {
    const [nodes, costs] = [new Set(route.nodes), Array(COLOURS).fill(0)];
    for (const other of routes) {
      if (colours.has(other.name)) costs[colours.get(other.name)] += other.nodes.some((node) => nodes.has(node)) ? routes.length : 1;
    }
    colours.set(route.name, costs.indexOf(Math.min(...costs)));
  }
}

export const freshMoves = ({ reroutes }, now) => reroutes.filter((move) => now - move.time < MOVE_SHOWN_S);

// Just after a reload the state may name what the layout lacks, so every look-up may miss.
export function joined(layout, state, now) {
  paint(state.routes);
  const node = new Map(layout.nodes.map((one) => [one.name, { ...one, used: 0, chains: [] }]));
  const link = new Map(layout.links.map((one) => [one.name, { ...one, health: "idle", chains: [] }]));
  const routes = state.routes.map((route) => ({ ...route, colour: colourOf(route.name) }));
  for (const { name, colour, running, nodes, links, memories } of routes) {
    for (const one of links.map((id) => link.get(id)).filter(Boolean)) {
      one.chains.push(name);
      if (running) one.health = "used";
    }
    nodes.forEach((id, at) => {
      if (!node.has(id) || !memories[at]) return;
      node.get(id).chains.push({ name, colour, memories: memories[at] });
      node.get(id).used += memories[at];
    });
  }
  for (const one of state.links) Object.assign(link.get(one.name) ?? {}, one);
  for (const one of state.nodes) Object.assign(node.get(one.name) ?? {}, one);
  const moves = new Map(freshMoves(state, now).reverse().map((move) => [move.chain, move]));
  return { on_earth: layout.on_earth, nodes: [...node.values()], links: [...link.values()], node, link, routes, moves };
}
