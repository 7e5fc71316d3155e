// The nodes' names on the map. Each goes where it crosses fewest fibres, and is left out if it would cover another.

import { svg } from "../dom.js";

const LETTER_PX = 6.6;
const LINE_PX = 13;
const MOST_LETTERS = 18;
const CELL_PX = 3;
// With nodes smaller than this, names would hide the map, so only the telling ones are written.
const CROWDED_PX = 4.5;
const DIRECTIONS = [2, 6, 0, 4, 1, 3, 7, 5].map((eighth) => (eighth * Math.PI) / 4);

export function labels(nodes, links, at, radius, width, height, lit) {
  const taken = new Set();
  const cells = (left, top, wide, tall) => {
    const found = [];
    for (let x = Math.floor(left / CELL_PX); x * CELL_PX < left + wide; x++) {
      for (let y = Math.floor(top / CELL_PX); y * CELL_PX < top + tall; y++) found.push(x * 1e5 + y);
    }
    return found;
  };
  const take = (...box) => cells(...box).forEach((cell) => taken.add(cell));
  const crowded = radius < CROWDED_PX;
  const bearings = new Map(nodes.map((node) => [node.name, []]));
  for (const { between: [a, b] } of links) {
    const angle = Math.atan2(at.get(b).y - at.get(a).y, at.get(b).x - at.get(a).x);
    bearings.get(a).push(angle);
    bearings.get(b).push(angle + Math.PI);
  }
  const size = (node) => (node.used ? radius : radius * 0.6);
  for (const node of crowded ? [] : nodes) {
    // Small enough that its cells never reach the node's own name.
    const [{ x, y }, half] = [at.get(node.name), Math.max(0.5, size(node) * 0.7 - 2)];
    take(x - half, y - half, 2 * half, 2 * half);
  }
  return nodes
    .filter((node) => !crowded || lit.has(node.name) || node.health)
    .map((node) => {
      const letters = [...node.name];
      const name = letters.length > MOST_LETTERS ? [...letters.slice(0, 9), "…", ...letters.slice(-8)] : letters;
      const [{ x, y }, wide] = [at.get(node.name), name.length * LETTER_PX];
      const away = Math.max(size(node), node.health ? 8 : 0) + 3;
      const crossing = (angle) => Math.max(0.5, ...bearings.get(node.name).map((bearing) => Math.cos(bearing - angle)));
      for (const angle of [...DIRECTIONS].sort((a, b) => crossing(a) - crossing(b))) {
        const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
        const left = x + dx * away + ((Math.round(dx) - 1) * wide) / 2;
        const top = y + dy * away + ((Math.round(dy) - 1) * LINE_PX) / 2;
        const outside = left < 0 || top < 0 || left + wide > width || top + LINE_PX > height;
        if (outside || cells(left, top, wide, LINE_PX).some((cell) => taken.has(cell))) continue;
        take(left, top, wide, LINE_PX);
        const kind = lit.has(node.name) ? "lit" : !node.used && "spare";
        return svg("text", { class: kind, x: Math.round(left + wide / 2), y: Math.round(top + 10.5) }, name.join(""));
      }
      return null;
    });
}
