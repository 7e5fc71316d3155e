// One chain, from the top: is it well, what does it do, and why.

import { calibrationView, evidence } from "./calibration.js";
import { chart } from "./chart.js";
import { curve } from "./curve.js";
import { diagram } from "./diagram.js";
import { html } from "./dom.js";
import { fidelityChart, keyChart } from "./quality.js";
import { linkTable, lossTable, nodeTable, planTable } from "./tables.js";
import {
  HEALTH, NONE, counted, estimate, faint, fidelity, gain, isSeparable, mark, mindsFidelity, number, plain, sentence, span, status,
} from "./words.js";

const TROUBLES_SHOWN = 5;
const NOT_ENTANGLED = "the pairs are not entangled";
const PAIRS_FOR_A_SHARE = 10;
const SIDE_BY_SIDE_PX = 820;
// Two paddings, two borders and the gap.
const BETWEEN_DRAWINGS_PX = 58;

export function chainView(chain, now, width) {
  const ready = chain.nodes.filter((node) => node.up && node.step === "ready").length;
  const rollout = chain.offer == null ? "no plan on offer" : `a plan is on offer: ${ready} of ${chain.nodes.length} ready`;
  const drawing = diagram(chain, width);
  const bottleneck = chain.links.find((link) => link.bottleneck);
  const scrolls = drawing.getAttribute("width") > width;
  return [
    heading(chain),
    html("div", { id: "troubles", class: "notice" }, troubles(chain)),
    html("div", { id: "caveats", class: "notice" }, caveats(chain)),
    readings(chain, now),
    overTime(chain, now, width),
    // Its place is kept, so that the cards below are not drawn anew when it comes.
    html("div", { class: "optional" }, chain.calibration && card("Calibration", evidence(chain.calibration), calibrationView(chain.calibration))),
    quality(chain, width),
    card(
      chain.asap ? "Swaps as soon as possible" : "Swap tree",
      [!chain.asap && key("turn", "swap, in order"), key("memories", "memories"), scrolls && faint("scrolls sideways")],
      html("div", { class: "scroll" }, drawing),
      bottleneck && html("p", { id: "limit" }, faint("Bottleneck"), `${bottleneck.name}: fewest of its pairs survive the swaps above it`),
      chain.plans.length > 0 && html("p", { id: "why" }, faint("Why this plan"), sentence(chain.plans[0].reason)),
    ),
    card(
      "Pairs per second",
      [key("delivered", "delivered"), key("forecast", "forecast"), key("change", "new plan")],
      chart(chain, now, width),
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

export const card = (title, aside, ...content) =>
  html(
    "section",
    { class: "card" },
    html("div", { class: "caption" }, html("h2", {}, title), html("div", { class: "aside" }, aside)),
    content,
  );

const toneOf = (chain) => (chain.troubles.some(({ kind }) => kind.startsWith("dead_")) ? "bad" : HEALTH[chain.health].tone);

function heading(chain) {
  const [tone, { words }] = [toneOf(chain), HEALTH[chain.health]];
  const km = chain.links.reduce((sum, link) => sum + link.length_km, 0);
  const facts = [
    chain.ends.join(" to "),
    counted(chain.nodes.length, "node"),
    `${plain(km)} km`,
    `planned for ${chain.objective === "key" ? "secret key" : "most pairs"}`,
    chain.min_pairs_per_s && `at least ${plain(chain.min_pairs_per_s)} pairs/s`,
    chain.cutoff_s && `ends' cut-off ${plain(chain.cutoff_s * 1000)} ms`,
    !chain.leading && chain.leader && `led by ${chain.leader}`,
  ];
  return html(
    "div",
    { class: "heading" },
    html("h1", {}, chain.name),
    html("span", { id: "health", class: tone }, status(tone, sentence(words))),
    isSeparable(chain) && html("span", { id: "separable", class: "bad" }, status("bad", "Not entangled")),
    html("p", {}, facts.filter(Boolean).join(" · ")),
  );
}

function troubles(chain) {
  if (chain.health === "healthy") return null;
  const tone = toneOf(chain);
  // The first of each kind goes first, so that many of one kind hide no other.
  const firsts = chain.troubles.filter((one) => one === chain.troubles.find((other) => other.kind === one.kind));
  // A caveat that says the same also gives the cure.
  const told = caveatsOf(chain).some((caveat) => caveat.startsWith(NOT_ENTANGLED));
  const found = [...new Set([...firsts, ...chain.troubles])].filter(({ kind }) => !(told && kind === "not_entangled"));
  const needsSummary = chain.health === "waiting" || (chain.health === "halted" && !found.length);
  const lines = [...(needsSummary ? [chain.summary] : []), ...found.map((trouble) => trouble.detail)];
  if (!lines.length) return null;
  const more = lines.length - TROUBLES_SHOWN;
  return html(
    "ul",
    { class: tone },
    lines.slice(0, TROUBLES_SHOWN).map((line) => html("li", {}, mark(tone), html("span", {}, sentence(line)))),
    more > 0 && html("li", {}, faint(`and ${more} more`)),
  );
}

const caveatsOf = (chain) => (chain.trade_off ?? chain).caveats;

// They stand above the figures, as each says how far those can be trusted.
function caveats(chain) {
  const lines = caveatsOf(chain).map((caveat) => {
    const tone = caveat.startsWith("below_fidelity") || caveat.startsWith(NOT_ENTANGLED) ? "bad" : "warn";
    return { tone, words: sentence(caveat.replace(/^below_fidelity: /, "")) };
  });
  if (!lines.length) return null;
  return html(
    "ul",
    { class: lines.some(({ tone }) => tone === "bad") ? "bad" : "warn" },
    lines.map(({ tone, words }) => html("li", {}, mark(tone), html("span", {}, words))),
  );
}

// Two cards stand side by side where each has room for a drawing.
function halves(width, cards) {
  const beside = width >= SIDE_BY_SIDE_PX;
  const each = beside ? Math.floor((width - BETWEEN_DRAWINGS_PX) / 2) : width;
  return html("div", { class: beside ? "halves beside" : "halves" }, cards(each));
}

function overTime(chain, now, width) {
  const keys = () => [key("delivered", "measured"), key("forecast", "forecast")];
  return halves(width, (each) => [
    card("Fidelity", [keys(), chain.min_fidelity != null && key("floor", "floor")], fidelityChart(chain, now, each)),
    card("Secret key, bit/s", keys(), keyChart(chain, now, each)),
  ]);
}

function quality(chain, width) {
  if (chain.forecast_fidelity == null || chain.links[0].memories == null) return null;
  const lost = (chain.trade_off ?? chain).fidelity_loss;
  const keys = [key("delivered", "gives key"), key("keyless", "no key"), chain.measured_fidelity && key("tested", "measured")];
  return halves(width, (each) => [
    card("Rate against fidelity", chain.trade_off ? keys : "working out the curve", curve(chain, each)),
    lost && card("Where fidelity is lost", `${fidelity(1 - chain.forecast_fidelity)} in all`, lossTable(chain, lost)),
  ]);
}

const reading = (label, value, unit, note, tone) =>
  html("div", {}, html("dt", {}, label), html("dd", {}, html("b", { class: tone }, value), faint(unit), html("small", {}, note)));

function readings(chain, now) {
  const { delivered, forecast_pairs_per_s: forecast, measured_fidelity: measured, min_fidelity: floor } = chain;
  const [plan] = chain.plans;
  const telling = delivered && forecast * delivered.seconds >= PAIRS_FOR_A_SHARE;
  const share = telling && `${number((100 * delivered.pairs_per_s) / forecast, 2)}% of it is delivered`;
  const [age, unit] = plan ? span(now - plan.time).split(" ") : [NONE, ""];
  const short = isSeparable(chain) || (chain.forecast_fidelity ?? 1) < (floor ?? 0);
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
      "Fidelity",
      fidelity(chain.forecast_fidelity),
      "forecast",
      measured ? ["measured ", faint(estimate(measured))] : "not measured",
      short && "bad",
    ),
    reading(
      "Secret key",
      number(chain.forecast_key_bits_per_s),
      "bit/s",
      chain.measured_key_bits_per_s ? ["measured ", faint(estimate(chain.measured_key_bits_per_s))] : "forecast, for BB84",
    ),
    mindsFidelity(chain)
      ? reading("Floor", floor ?? "none", "", floor == null ? "key alone decides" : "on the mean fidelity")
      : gains(plan),
    reading(plan?.state === "halted" ? "Halted for" : "Plan active for", age, unit, plan?.optimal && "proved best when made"),
  );
}

function gains(plan) {
  if (plan?.asap) return reading("Order", "none", "", "swaps as soon as possible");
  if (plan?.purify.some(Boolean)) return reading("Purified", plan.purify.filter(Boolean).length, `of ${counted(plan.purify.length, "link")}`);
  const overVoraswap = gain(plan?.gain_over_voraswap);
  const note = overVoraswap === "same" ? "the same as the paper's algorithm" : `${overVoraswap} over the paper's algorithm`;
  return reading("Over even & balanced", gain(plan?.gain_over_balanced), "", overVoraswap !== NONE && note);
}
