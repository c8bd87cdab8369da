// The parts of the page that are lists of text.

import { badge, counted, element, explainable, note, styled } from "./elements.js";

const TRANSFERS_SHOWN = 6;
const LEADERS_NAMED_MAX = 3;

export function poolLink(pool, chosen) {
  const facts = element("small", {}, `${counted(pool.items, "item")}, ${counted(pool.agents, "agent")}`);
  const link = { href: `#${encodeURIComponent(pool.pool)}`, ariaCurrent: pool.pool === chosen };
  const waiting = pool.waiting > 0 && badge(`${pool.waiting.toLocaleString()} waiting`);
  return element("li", {}, element("a", link, pool.pool, facts, waiting, pool.unfair && badge("unfair", "warm")));
}

export function waitingItem({ item, group, priority, copies, missing, why }) {
  const urgency = priority !== 0 && badge(`priority ${priority}`, priority > 0 ? "warm" : "");
  const lack = copies > 1 && badge(`lacks ${missing} of ${copies} copies`);
  return element("li", {}, element("span", {}, explainable("item", item), group && note(group), urgency, lack), note(why));
}

// A card that the pool's allocator has described.
export function listing({ title, note: hint, kind, entries }) {
  const entry = ({ name, figure, note: more }) =>
    element("li", {}, element("span", {}, kind ? explainable(kind, name) : name, element("b", {}, figure)), note(more));
  return element(
    "section",
    { className: "card" },
    element("h3", {}, title),
    element("p", { className: "note" }, hint),
    element("ol", { className: "feed scroll" }, ...entries.map(entry)),
  );
}

export function block({ agent, items, first, last }) {
  const span = `${first} to ${last}`;
  const title = `${agent}: ${counted(items, "item")}, ${span}`;
  return styled(element("div", { title }, agent, element("small", {}, span)), { flexGrow: items });
}

function newLeaders(leaders) {
  if (leaders.length > LEADERS_NAMED_MAX) return note(counted(leaders.length, "new leader"));
  return leaders.length > 0 && note(leaders.map(([item, agent]) => `${agent} leads ${item}`).join(", "));
}

// The browser's zone is named, since explanations give times in the pool's.
const timeOfDay = (instant) => new Date(instant).toLocaleTimeString([], { timeZoneName: "short" });

// What the rules of time did, by the change's field.
const TIMED = {
  on_duty: (agent) => `${agent} is on duty`,
  off_duty: (agent) => `${agent} is off duty`,
  wrapping_up: ({ agent }) => `${agent} is wrapping up`,
  wrapped_up: (agent) => `${agent} has wrapped up`,
  accepted: ({ item, agent }) => `${agent} takes ${item} on`,
  missed: ({ item, agent }) => `${agent} missed ${item}`,
  paused_for_missing: (agent) => `${agent} is paused`,
  overdue: (item) => `${item} is overdue`,
  escalated: ({ item }) => `${item} escalated`,
  expired: (item) => `${item} expired`,
  offers: ({ item, agent, until }) =>
    `${item} is offered to ${agent}${until ? ` until ${timeOfDay(until)}` : ""}`,
};

function timed(record) {
  const lines = Object.entries(TIMED).flatMap(([field, line]) => (record[field] ?? []).map(line));
  const rest = lines.length - TRANSFERS_SHOWN;
  return [...lines.slice(0, TRANSFERS_SHOWN), ...(rest > 0 ? [`and ${rest.toLocaleString()} more`] : [])].join("; ");
}

export function change(record) {
  const { seq, cause, item: subject, agent, paused, changes, waiting = [], leaders = {}, unfair, why, more } = record;
  const arrived = ["item", "reopen"].includes(cause) ? subject : null;
  const waits = new Set(waiting);
  const steps = changes.slice(0, TRANSFERS_SHOWN).map(({ item, from, to }, at) => {
    if (item === arrived && changes[at - 1]?.item === item) return to;
    const gone = item === subject && ["remove", "cancel"].includes(cause);
    const end = gone ? "removed" : waits.has(item) ? "waiting" : "nobody";
    return `${item}: ${from ?? (item === arrived ? "new" : "waiting")} → ${to ?? end}`;
  });
  const rest = changes.length - steps.length;
  if (rest > 0) steps.push(`and ${more ? "over " : ""}${rest.toLocaleString()} more`);
  if (waits.has(subject) && !changes.some(({ item, to }) => item === subject && !to)) steps.push(`${subject} waits`);
  const moved = changes.some(({ from, to }) => from !== null && to !== null);
  const about = arrived ? "" : (subject ?? agent ?? "");
  return element(
    "li",
    { className: moved ? "moved" : "" },
    element("span", {}, `#${seq} ${cause} ${about}`),
    element(
      "span",
      {},
      steps.join(", ") || timed(record) || "nothing moves",
      steps.length > 0 && timed(record) && note(timed(record)),
      paused && badge("paused"),
      unfair && badge("unfair", "warm"),
      newLeaders(Object.entries(leaders)),
      why && note(why),
    ),
  );
}

export function rejection({ code, reason, pool, original }) {
  const detail = note((original ?? "").slice(0, 200));
  const text = pool === null ? reason : `${pool}: ${reason}`;
  return element("li", {}, element("span", {}, code), element("span", {}, text, detail));
}
