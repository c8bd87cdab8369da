// Finding an agent or an item by a part of its name, and showing its explanation.

import * as api from "./api.js";
import { element, explainable, fill, note, part } from "./elements.js";
import * as whatIf from "./what_if.js";

// An agent's explanation reads every item, so in a larger pool it stays as of its own seq.
const FOLLOWED_ITEMS_MAX = 50_000;
const TYPING_MS = 150;

let pool = null;
let subject = null;
let typing;

export async function follow({ pool: name, items }) {
  if (pool !== null && name !== pool) {
    dismiss();
    part("sought").value = "";
  }
  pool = name;
  if (subject && items <= FOLLOWED_ITEMS_MAX) await explain(subject);
}

function dismiss() {
  subject = null;
  part("explanation").hidden = part("found").hidden = true;
}

async function explain(asked) {
  subject = asked;
  const { text } = await api.explanation(pool, asked.kind, asked.name).catch((error) => ({ text: [error.message] }));
  if (subject !== asked) return;
  part("explanation").hidden = false;
  whatIf.offer(pool, asked);
  part("explained").replaceChildren(asked.name, " ", note(asked.kind));
  fill("sentences", text.map((sentence) => element("p", {}, sentence)));
}

async function suggest() {
  const text = part("sought").value;
  const found = text.trim() && (await api.search(pool, text).catch((error) => ({ failure: error.message })));
  if (text !== part("sought").value) return;
  const names = ["agent", "item"].flatMap((kind) =>
    (found[`${kind}s`] ?? []).map((name) => explainable(kind, name, note(kind))),
  );
  const exactFirst = names.toSorted((one, other) => (other.value === text) - (one.value === text));
  part("found").hidden = !found;
  fill("found", names.length ? exactFirst : [note(found.failure ?? "No agent or item has that in its name.")]);
}

part("sought").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(suggest, TYPING_MS);
};
part("search").onsubmit = async (event) => {
  event.preventDefault();
  clearTimeout(typing);
  await suggest();
  part("found").querySelector("button")?.click();
};
part("dismiss").onclick = dismiss;
addEventListener("keydown", ({ key }) => key === "Escape" && dismiss());
addEventListener("click", async ({ target }) => {
  const button = target.closest("button.name");
  if (target !== part("sought")) part("found").hidden = true;
  if (!button) return;
  await explain({ kind: button.name, name: button.value });
  part("explanation").scrollIntoView({ block: "nearest" });
});
