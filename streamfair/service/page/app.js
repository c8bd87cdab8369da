// Asks for summaries about once a second and draws them, so its cost does not grow with the stream.

import * as api from "./api.js";
import { drawEnvy, drawMoves } from "./charts.js";
import { counted, fill, part } from "./elements.js";
import * as lists from "./lists.js";
import * as search from "./search.js";
import { shares } from "./shares.js";

const PAUSE_MS = 700;
const POOLS_SHOWN = 50;
const CROWD_FROM = 11;

let drawn = null;
let wake = () => {};

function chosenPool(pools) {
  const named = pools.find(({ pool }) => `#${encodeURIComponent(pool)}` === location.hash);
  return named ?? pools[0];
}

function showPools(pools, chosen) {
  const found = pools.filter(({ pool }) => pool.includes(part("filter").value));
  fill("pools", found.slice(0, POOLS_SHOWN).map((pool) => lists.poolLink(pool, chosen?.pool)));
  const rest = found.length - POOLS_SHOWN;
  part("more-pools").textContent = rest > 0 ? `and ${rest.toLocaleString()} more` : "";
  part("empty").hidden = pools.length > 0;
  if (!chosen) part("pool").hidden = true;
}

function facts(pool) {
  const some = (number, words) => number > 0 && `${number.toLocaleString()} ${words}`;
  return [
    pool.allocator,
    ...pool.page.facts,
    counted(pool.agents, "agent"),
    some(pool.paused, "paused"),
    some(pool.off_duty, "off duty"),
    some(pool.full, "full"),
    counted(pool.items, pool.page.item_noun),
    some(pool.waiting, "waiting"),
    pool.page.shows_moves && counted(pool.moves, "move"),
  ].filter(Boolean);
}

function showShares(pool) {
  const shown = pool.shares.length;
  part("shares-title").textContent = pool.page.title;
  part("shares-note").textContent = pool.page.note;
  part("shares").style.setProperty("--columns", pool.page.columns.length);
  fill("shares", shares(pool));
  part("more-agents").textContent =
    shown < pool.agents ? `${shown} of ${counted(pool.agents, "agent")}; search finds any.` : "";
}

function showWaiting({ line: queue, waiting, page }) {
  const first = queue.length < waiting ? `The first ${queue.length} of ${waiting.toLocaleString()}, in` : "In";
  part("waiting-card").hidden = !waiting && !page.shows_empty_queue;
  part("waiting-note").textContent = waiting ? `${first} order of service.` : "Nothing is waiting.";
  fill("waiting", queue.map(lists.waitingItem));
}

async function showPool(name) {
  const pool = await api.overview(name, part("order").value);
  const changes = await api.latestChanges(name, pool.seq);
  part("pool").hidden = false;
  part("pool").classList.toggle("without-envy", !pool.envy);
  part("pool").classList.toggle("table", pool.page.columns.length > 0);
  part("pool").classList.toggle("crowd", pool.agents >= CROWD_FROM);
  part("name").textContent = name;
  part("facts").textContent = facts(pool).join(" · ");
  part("unfair").hidden = !pool.unfair;
  part("unfair").textContent = pool.unfair_why ?? "";
  part("blocks-card").hidden = !pool.blocks;
  part("envy-card").hidden = !pool.envy;
  part("moves-card").hidden = !pool.page.shows_moves;
  showShares(pool);
  showWaiting(pool);
  fill("blocks", (pool.blocks ?? []).map(lists.block));
  fill("changes", changes.reverse().map(lists.change));
  fill("listings", pool.page.listings.map(lists.listing));
  if (pool.envy) drawEnvy(part("envy"), part("envy-note"), pool);
  if (pool.page.shows_moves) drawMoves(part("moves"), pool);
  await search.follow(pool);
}

async function refresh() {
  const [pools, rejects] = await Promise.all([api.pools(), api.rejects()]);
  const chosen = chosenPool(pools);
  showPools(pools, chosen);
  part("refused").hidden = rejects.length === 0;
  fill("rejects", rejects.reverse().map(lists.rejection));
  const now = JSON.stringify([chosen, innerWidth, part("order").value]);
  if (chosen && now !== drawn) await showPool(chosen.pool);
  drawn = now;
}

part("login").onsubmit = (event) => {
  event.preventDefault();
  api.setToken(part("token").value.trim());
  wake();
};
onhashchange = part("filter").oninput = part("order").onchange = () => wake();

for (;;) {
  const failure = document.hidden && drawn ? null : await refresh().catch((error) => error);
  const unreachable = failure instanceof TypeError;
  part("status").textContent = unreachable ? "no answer from the service" : (failure?.message ?? "● live");
  part("status").className = failure ? "" : "live";
  part("login").hidden = !(failure instanceof api.NeedsToken);
  await new Promise((resolve) => setTimeout((wake = resolve), PAUSE_MS));
}
