// One row for each agent: a bar for what it has, and a tick for what would be even or is due.

import { badge, counted, element, explainable, note, styled } from "./elements.js";

const percent = (part) => `${(100 * part).toFixed(Math.abs(part) < 0.01 && part !== 0 ? 2 : 1)}%`;
const amount = (text) => Number(text).toLocaleString(undefined, { maximumFractionDigits: Math.abs(text) < 100 ? 2 : 0 });

// Where goods and chores are mixed, a share can be negative. Its bar is then empty.
function byValue({ share, fair_share: even, items, capacity }, pool) {
  const load = capacity === null ? counted(items, "item") : `${items.toLocaleString()} of ${counted(capacity, "item")}`;
  const words = share !== null ? percent(share) : pool.items > pool.waiting && "values nothing";
  return { has: Math.max(share, 0), mark: even, words, load };
}

function byAccount({ received, due, items, capacity }) {
  const load = `${items.toLocaleString()}${capacity === null ? "" : ` of ${capacity.toLocaleString()}`} open`;
  return { has: Number(received), mark: Number(due), words: `${amount(received)} of ${amount(due)} due`, load };
}

export function shares(pool) {
  const rows = pool.shares.map((agent) => ({ ...agent, ...(pool.accounts ? byAccount : byValue)(agent, pool) }));
  const end = 1.1 * Math.max(0, ...rows.flatMap(({ has, mark }) => [has, mark])) || 1;
  return rows.map(({ agent, paused, full, has, mark, words, load }) =>
    element(
      "div",
      { className: paused ? "share paused" : "share" },
      element("span", {}, explainable("agent", agent), paused && badge("paused"), full && badge("full", "warm")),
      note(words),
      element(
        "div",
        { className: "bar" },
        styled(element("i"), { width: percent(has / end) }),
        styled(element("b"), { left: percent(mark / end) }),
      ),
      note(load),
    ),
  );
}
