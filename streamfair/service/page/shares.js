// One row for each agent, as the pool's allocator describes it: bars, their marks, and a caption.

import { badge, element, explainable, note, styled } from "./elements.js";

const percent = (part) => `${(100 * part).toFixed(2)}%`;

// A bar can be negative, as where goods and chores are mixed. It is then drawn empty.
function bar({ length, tick }, end) {
  return element(
    "div",
    { className: "bar" },
    styled(element("i"), { width: percent(Math.max(length, 0) / end) }),
    tick !== null && styled(element("b"), { left: percent(tick / end) }),
  );
}

const STATES = {
  paused: "paused",
  off_duty: "off duty",
  wrapping_up: "wrapping up",
  period_full: "at its limit",
  full: "full",
};

function name({ agent, zone, ...state }, { warning }) {
  const badges = Object.entries(STATES).map(([field, words]) => state[field] && badge(words));
  badges.push(warning && badge(warning, "warm"));
  return element("span", {}, explainable("agent", agent), zone && note(zone), ...badges);
}

// With one bar, agents are tiles that flow into columns. With several, they are rows of a table.
export function shares({ shares: agents, page: { rows, columns } }) {
  const longest = (at) => Math.max(0, ...rows.flatMap(({ bars }) => [bars[at].length, bars[at].tick]));
  const ends = (rows[0]?.bars ?? []).map((_, at) => 1.1 * longest(at) || 1);
  const cells = ({ bars, caption }) =>
    columns.length
      ? [...bars.map((one, at) => element("div", {}, note(one.text), bar(one, ends[at]))), note(caption)]
      : [note(bars[0].text), bar(bars[0], ends[0]), note(caption)];
  const drawn = agents.map((agent, at) =>
    element("div", { className: agent.paused || agent.off_duty ? "share paused" : "share" }, name(agent, rows[at]), ...cells(rows[at])),
  );
  const headings = element("div", { className: "headings" }, ...["", ...columns].map(note));
  return columns.length ? [headings, ...drawn] : drawn;
}
