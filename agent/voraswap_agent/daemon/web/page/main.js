// Asks the agent for its state, over and over, and draws it. The address's fragment names the chain.

import { chainView } from "./chain.js";
import { html, show } from "./dom.js";
import { chainList, tally } from "./overview.js";
import { HEALTH, clock, faint, mark, status } from "./words.js";

const POLL_MS = 400;
const HIDDEN_POLL_MS = 5000;
const PATIENCE_MS = 3000;
const NARROWEST_PX = 200;

const element = (id) => document.getElementById(id);
let state = null;
let lost = false;
let timer = null;
let latestPoll = 0;

function chosenChain() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return "";
  }
}

async function ask(chain) {
  const query = chain && `?chain=${encodeURIComponent(chain)}`;
  const response = await fetch(`api/state${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 404 && chain) return { ...(await ask("")), missing: chain };
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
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
  document.title = `${lost ? "agent lost" : HEALTH[chains[0]?.health ?? "waiting"].words} · voraswap`;
  show(element("tally"), !lost && tally(chains));
  show(element("agent"), faint(agent.id), !lost && faint(role(state)), lost ? status("bad", "lost") : status("good", "live"));
  element("overview").hidden = chains.length < 2;
  show(element("chains"), chainList(chains, chain?.name, element("filter").value));
  show(element("chain"), chain && chainView(chain, agent.time, drawingWidth()));
}

addEventListener("hashchange", poll);
addEventListener("resize", () => state && draw());
document.addEventListener("visibilitychange", poll);
element("filter").addEventListener("input", draw);
poll();
