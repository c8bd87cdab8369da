// "What if it left?" in an agent's explanation: a preview of its `leave`, by who would get what.

import * as api from "./api.js";
import { counted, element, fill, part } from "./elements.js";

const TAKERS_SHOWN = 50;
const ITEMS_SHOWN = 12;

let subject = null;

// An answer stays for as long as the same explanation is open, however often that is redrawn.
export function offer(pool, asked) {
  if (subject?.asked === asked) return;
  subject = { pool, asked };
  part("what-if").hidden = asked.kind !== "agent";
  part("what-if").disabled = false;
  part("preview").hidden = true;
}

function show(summary, note = "", rows = []) {
  part("preview").hidden = false;
  part("preview-summary").textContent = summary;
  part("preview-note").textContent = note;
  fill("preview-items", rows);
}

function row(title, names) {
  const rest = names.length - ITEMS_SHOWN;
  const text = names.slice(0, ITEMS_SHOWN).join(", ") + (rest > 0 ? ` and ${rest.toLocaleString()} more` : "");
  return element("li", {}, element("span", {}, title), element("span", {}, text));
}

function showChange(agent, { seq, changes, unfair }) {
  const named = ({ item, from }) => (from === agent ? item : `${item} (from ${from ?? "the queue"})`);
  const byTaker = new Map();
  for (const transfer of changes) {
    if (!byTaker.has(transfer.to)) byTaker.set(transfer.to, []);
    byTaker.get(transfer.to).push(named(transfer));
  }
  const waiting = byTaker.get(null) ?? [];
  const takers = [...byTaker].filter(([to]) => to !== null).sort(([, one], [, other]) => other.length - one.length);
  const moves = changes.length - waiting.length;
  const effects = [
    moves > 0 && `${counted(moves, "item")} would go to ${counted(takers.length, "agent")}`,
    waiting.length > 0 && `${counted(waiting.length, "item")} would wait`,
  ].filter(Boolean);
  const rows = takers.slice(0, TAKERS_SHOWN).map(([to, names]) => row(`${to} gets ${names.length.toLocaleString()}`, names));
  if (waiting.length > 0) rows.unshift(row(`${waiting.length.toLocaleString()} would wait`, waiting));
  const first = takers.length > TAKERS_SHOWN ? ` These are the ${TAKERS_SHOWN} agents that would get the most.` : "";
  show(
    `If ${agent} left, ${effects.join(", and ") || "nothing would move"}.${unfair ? " The pool would be unfair." : ""}`,
    `A preview of the pool at seq ${seq - 1}. Nothing was changed.${first}`,
    rows,
  );
}

part("what-if").onclick = async () => {
  const mine = subject;
  const agent = mine.asked.name;
  part("what-if").disabled = true;
  show("Working it out…");
  const outcome = await api.preview(mine.pool, { type: "leave", agent }).catch((failure) => ({ failure }));
  if (subject !== mine) return;
  part("what-if").disabled = false;
  if (outcome.failure) show(`There is no preview: ${outcome.failure.message}`);
  else if (outcome.status === "rejected") show(`${agent} could not leave: ${outcome.reason}`);
  else if (outcome.status === "repeat") show(`${agent} has left already.`);
  else showChange(agent, outcome);
};
