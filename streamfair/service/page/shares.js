// One row for each agent: a bar for what it has, and a tick for what would be even or is due.

import { badge, counted, element, explainable, note, styled } from "./elements.js";

const percent = (part) => `${(100 * part).toFixed(Math.abs(part) < 0.01 && part !== 0 ? 2 : 1)}%`;
const amount = (text) => Number(text).toLocaleString(undefined, { maximumFractionDigits: Math.abs(text) < 1 ? 2 : 1 });

function byValue({ share, fair_share: even, items, capacity }) {
  const load = capacity === null ? counted(items, "item") : `${items.toLocaleString()} of ${counted(capacity, "item")}`;
  const words = share === null ? `values nothing, ${load}` : `${percent(share)}, ${load}`;
  return { has: Math.abs(share), mark: even, words };
}

function byAccount({ received, due, items, capacity }) {
  const load = capacity === null ? items.toLocaleString() : `${items.toLocaleString()}/${capacity.toLocaleString()}`;
  return { has: Number(received), mark: Number(due), words: `${amount(received)} of ${amount(due)} due, ${load} open` };
}

export function shares(pool) {
  const rows = pool.shares.map((agent) => ({ ...agent, ...(pool.accounts ? byAccount : byValue)(agent) }));
  const end = 1.1 * Math.max(0, ...rows.flatMap(({ has, mark }) => [has, mark])) || 1;
  return rows.map(({ agent, paused, full, has, mark, words }) =>
    element(
      "div",
      { className: paused ? "share paused" : "share" },
      element("span", {}, explainable("agent", agent), paused && badge("paused"), full && badge("full", "warm")),
      element(
        "div",
        { className: "bar" },
        styled(element("i"), { width: percent(has / end) }),
        styled(element("b"), { left: percent(mark / end) }),
      ),
      note(words),
    ),
  );
}
