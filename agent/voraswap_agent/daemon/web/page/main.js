// Asks the agent for its state, over and over, and draws it. The address's fragment names the chain or the map.

import { chainView } from "./chain.js";
import { html, show } from "./dom.js";
import { drawNetwork, listenToMap } from "./map/network.js";
import { chainList, tally } from "./overview.js";
import { HEALTH, MAP, clock, faint, mapAddress, mark, status } from "./words.js";

const POLL_MS = 400;
const HIDDEN_POLL_MS = 5000;
const PATIENCE_MS = 3000;
const NARROWEST_PX = 200;

const element = (id) => document.getElementById(id);
let state = null;
let layout = null;
let lost = false;
let timer = null;
let latestPoll = 0;

const wantsMap = () => location.hash === MAP || location.hash.startsWith(`${MAP}/`);

function chosenChain() {
  try {
    return decodeURIComponent(location.hash.slice(wantsMap() ? MAP.length + 1 : 1));
  } catch {
    return "";
  }
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function askForMap() {
  const answer = await get(`api/map?layout=${layout?.tag ?? ""}`);
  if (answer.layout) layout = { ...answer.layout, tag: answer.layout_tag };
  return answer;
}

// Where the agent chooses routes or shares, the map comes first.
async function askForFront() {
  const answer = state?.agent.groups ? null : await get("api/state");
  return answer?.chain && !answer.agent.groups ? answer : askForMap();
}

async function ask(chain) {
  if (wantsMap()) return askForMap();
  if (!chain) return askForFront();
  return (await get(`api/state?chain=${encodeURIComponent(chain)}`)) ?? { ...(await askForFront()), missing: chain };
}

async function poll() {
  clearTimeout(timer);
  const thisPoll = ++latestPoll;
  const answer = await ask(chosenChain()).catch(() => null);
  if (thisPoll !== latestPoll) return;
  timer = setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
  lost = answer === null;
  state = answer ?? state;
  draw();
}

function alarm() {
  if (lost) return `Lost the agent. ${state ? `This is how things stood at ${clock(state.agent.time)}. ` : ""}Trying again.`;
  if (!state.agent.connected) return "The agent has no connection to its broker. The nodes keep their last plans.";
  return state.missing && `This agent serves no chain “${state.missing}”.`;
}

function role({ agent, chains }) {
  if (agent.dry_run) return "dry run: steers nothing";
  if (!chains.length) return agent.leading_groups ? "leading" : "standing by";
  const led = chains.filter((chain) => chain.leading).length;
  return led === 0 ? "standing by" : led === chains.length ? "leading" : `leading ${led} of ${chains.length}`;
}

// Drawings are made at their true size, so that their text is as large on a phone as on a wall.
function drawingWidth() {
  const padding = parseFloat(getComputedStyle(document.body).getPropertyValue("--padding"));
  return Math.max(NARROWEST_PX, element("chain").clientWidth - 2 * padding - 3);
}

function draw() {
  const warning = alarm();
  document.body.classList.toggle("lost", lost);
  show(element("alarm"), warning && html("p", {}, mark("bad"), warning));
  if (!state) return;
  const { agent, chains, chain } = state;
  document.title = `${lost ? "agent lost" : (HEALTH[chains[0]?.health]?.words ?? "no chains")} · voraswap`;
  show(element("tally"), !lost && tally(chains));
  show(element("agent"), faint(agent.id), !lost && faint(role(state)), lost ? status("bad", "lost") : status("good", "live"));
  const onMap = Boolean(state.map);
  const shown = onMap ? (wantsMap() ? chosenChain() : "") : chain?.name;
  const view = (words, href, current) => html("a", { href, "aria-current": current && "page" }, words);
  show(
    element("views"),
    view("Map", mapAddress(onMap || chains.length < 2 ? "" : shown), onMap),
    chains.length > 0 && view("Chain", `#${encodeURIComponent(shown || chains[0].name)}`, !onMap),
  );
  element("overview").hidden = chains.length < (onMap ? 1 : 2);
  element("network").hidden = !onMap;
  element("chain").hidden = onMap;
  if (onMap) drawNetwork(state, layout, shown, Math.max(NARROWEST_PX, element("choice").clientWidth - 1));
  show(element("chains"), chainList(chains, shown, element("filter").value, onMap));
  show(element("chain"), chain && chainView(chain, agent.time, drawingWidth()));
}

addEventListener("hashchange", poll);
addEventListener("resize", () => state && draw());
document.addEventListener("visibilitychange", poll);
element("filter").addEventListener("input", draw);
listenToMap(draw);
poll();
