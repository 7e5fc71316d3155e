// Every chain at a glance.

import { html } from "./dom.js";
import { colourOf } from "./map/joined.js";
import { HEALTH, faint, fidelity, isSeparable, mapAddress, mark, number, status, swatch } from "./words.js";

export function tally(chains) {
  const separable = chains.filter(isSeparable).length;
  const counts = Object.entries(HEALTH).map(([health, { tone, words }]) => {
    const count = chains.filter((chain) => chain.health === health).length;
    return count > 0 && status(tone, `${count} ${words}`);
  });
  return [counts, separable > 0 && status("bad", `${separable} not entangled`)];
}

export function chainList(chains, shown, filter, onMap) {
  const wanted = filter.trim().toLowerCase();
  const found = chains.filter((chain) =>
    [chain.name, chain.health, chain.summary, ...chain.ends].some((text) => text.toLowerCase().includes(wanted)),
  );
  return found.length ? found.map((chain) => row(chain, shown, onMap)) : html("p", { class: "empty" }, "No chain matches.");
}

function row(chain, shown, onMap) {
  const { tone, words } = HEALTH[chain.health];
  return html(
    "a",
    { href: onMap ? mapAddress(chain.name) : `#${encodeURIComponent(chain.name)}`, "aria-current": chain.name === shown && "true" },
    mark(tone),
    html("b", {}, onMap && swatch(colourOf(chain.name)), chain.name),
    html(
      "span",
      { class: "rate" },
      number(chain.delivered_pairs_per_s, 2),
      faint(` / ${number(chain.forecast_pairs_per_s, 2)}`),
    ),
    html("small", {}, `${words} · ${chain.summary || chain.ends.join(" to ")}`),
    chain.forecast_fidelity != null &&
      html(
        "small",
        {},
        `fidelity ${fidelity(chain.forecast_fidelity)} · `,
        isSeparable(chain) ? status("bad", "not entangled") : `key ${number(chain.forecast_key_bits_per_s, 2)} bit/s`,
      ),
  );
}
