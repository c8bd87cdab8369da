// The service's routes, with the token. It is kept for this tab only.

const FEED_LENGTH = 30;
const FEED_BYTES_MAX = 2_000_000;

export class NeedsToken extends Error {}

export function setToken(token) {
  sessionStorage.setItem("token", token);
}

async function call(path, settings = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(30_000), ...settings });
  if (response.status === 401) throw new NeedsToken(token ? "wrong token" : "locked");
  if (!response.ok && response.status !== 410) throw new Error((await response.json()).error);
  return response;
}

const route = (pool, rest) => `pools/${encodeURIComponent(pool)}/${rest}`;
const about = async (pool, rest) => (await call(route(pool, rest))).json();

export const pools = async () => (await (await call("pools")).json()).pools;
export const rejects = async () => (await (await call("rejects?limit=20")).json()).rejects;
export const overview = (pool, order) => about(pool, `overview?order=${order}`);
export const search = (pool, text) => about(pool, `search?text=${encodeURIComponent(text)}`);
export const explanation = (pool, kind, name) => about(pool, `${kind}s/${encodeURIComponent(name)}`);

// What one event would do. Nothing is stored.
export async function preview(pool, event) {
  const settings = { method: "POST", body: JSON.stringify(event), signal: AbortSignal.timeout(120_000) };
  return (await call(route(pool, "preview"), settings)).json();
}

// The last few changes up to `seq`. One change can be huge, so reading stops at a limit.
export async function latestChanges(pool, seq) {
  const after = Math.max(seq - FEED_LENGTH, -1);
  const response = await call(route(pool, `changes?follow=false&after=${after}`));
  if (!response.ok) return [];
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  while (text.length < FEED_BYTES_MAX) {
    const { value, done } = await reader.read();
    if (done) break;
    text += value;
  }
  await reader.cancel();
  const records = text.split("\n").slice(0, -1).slice(0, FEED_LENGTH);
  return records.map((line) => JSON.parse(line)).filter((change) => (change.part ?? 1) === 1);
}
