// One chain, from the top: is it well, what does it do, and why.

import { chart } from "./chart.js";
import { diagram } from "./diagram.js";
import { html } from "./dom.js";
import { linkTable, nodeTable, planTable } from "./tables.js";
import { HEALTH, NONE, counted, faint, gain, mark, number, plain, sentence, span, status } from "./words.js";

const TROUBLES_SHOWN = 5;
const PAIRS_FOR_A_SHARE = 10;

export function chainView(chain, now, width) {
  const ready = chain.nodes.filter((node) => node.step === "ready").length;
  const rollout = chain.offer == null ? "no plan on offer" : `a plan is on offer: ${ready} of ${chain.nodes.length} ready`;
  const drawing = diagram(chain, width);
  const bottleneck = chain.links.find((link) => link.bottleneck);
  const scrolls = drawing.getAttribute("width") > width;
  return [
    heading(chain),
    html("div", { id: "troubles" }, troubles(chain)),
    readings(chain, now),
    card(
      "Swap tree",
      [key("turn", "swap, in order"), key("memories", "memories"), scrolls && faint("scrolls sideways")],
      html("div", { class: "scroll" }, drawing),
      bottleneck && html("p", { id: "limit" }, faint("Bottleneck"), `${bottleneck.name}: fewest of its pairs survive the swaps above it`),
      chain.plans.length > 0 && html("p", { id: "why" }, faint("Why this plan"), sentence(chain.plans[0].reason)),
    ),
    card(
      "Pairs per second",
      [key("delivered", "delivered"), key("forecast", "forecast"), key("change", "new plan")],
      chart(chain, now, width),
      chain.caveats.map((caveat) => html("p", { class: "caveat" }, sentence(caveat))),
    ),
    html(
      "div",
      { class: "pair" },
      card("Links", [faint("± one standard error"), key("file extra", "the file's figure")], linkTable(chain)),
      card("Nodes", rollout, nodeTable(chain)),
    ),
    card("Last plans", "newest first", planTable(chain)),
  ];
}

const key = (kind, words) => html("span", { class: `key ${kind}` }, words);

const card = (title, aside, ...content) =>
  html(
    "section",
    { class: "card" },
    html("div", { class: "caption" }, html("h2", {}, title), html("div", { class: "aside" }, aside)),
    content,
  );

function heading(chain) {
  const { tone, words } = HEALTH[chain.health];
  const km = chain.links.reduce((sum, link) => sum + link.length_km, 0);
  const facts = [
    chain.ends.join(" to "),
    counted(chain.nodes.length, "node"),
    `${plain(km)} km`,
    chain.cutoff_s && `cut-off ${plain(chain.cutoff_s * 1000)} ms`,
    !chain.leading && chain.leader && `led by ${chain.leader}`,
  ];
  return html(
    "div",
    { class: "heading" },
    html("h1", {}, chain.name),
    html("span", { id: "health", class: tone }, status(tone, sentence(words))),
    html("p", {}, facts.filter(Boolean).join(" · ")),
  );
}

function troubles(chain) {
  if (chain.health === "healthy") return null;
  const { tone } = HEALTH[chain.health];
  // The first of each kind goes first, so that many of one kind hide no other.
  const firsts = chain.troubles.filter((one) => one === chain.troubles.find((other) => other.kind === one.kind));
  const details = [...new Set([...firsts, ...chain.troubles])].map((trouble) => trouble.detail);
  const lines = details.length ? details : [chain.summary];
  const more = lines.length - TROUBLES_SHOWN;
  return html(
    "ul",
    { class: tone },
    lines.slice(0, TROUBLES_SHOWN).map((line) => html("li", {}, mark(tone), html("span", {}, sentence(line)))),
    more > 0 && html("li", {}, faint(`and ${more} more`)),
  );
}

function readings(chain, now) {
  const { delivered, forecast_pairs_per_s: forecast } = chain;
  const [plan] = chain.plans;
  const reading = (label, value, unit, note) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, html("b", {}, value), faint(unit), html("small", {}, note)));
  const telling = delivered && forecast * delivered.seconds >= PAIRS_FOR_A_SHARE;
  const share = telling && `${number((100 * delivered.pairs_per_s) / forecast, 2)}% of it is delivered`;
  const overVoraswap = gain(plan?.gain_over_voraswap);
  const [age, unit] = plan ? span(now - plan.time).split(" ") : [NONE, ""];
  return html(
    "dl",
    { class: "readings" },
    reading(
      "Delivered",
      number(delivered?.pairs_per_s),
      "pairs/s",
      delivered ? `± ${number(delivered.error, 2)} over ${span(delivered.seconds)}` : "not reported",
    ),
    reading("Forecast", number(forecast), "pairs/s", share),
    reading(
      "Over even & balanced",
      gain(plan?.gain_over_balanced),
      "",
      overVoraswap !== NONE && (overVoraswap === "same" ? "the same as the paper's algorithm" : `${overVoraswap} over the paper's algorithm`),
    ),
    reading(plan?.state === "halted" ? "Halted for" : "Plan active for", age, unit, plan?.optimal && "proved best when made"),
  );
}
