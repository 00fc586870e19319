// The console's API, and the session that opens it.

/**
 * @typedef {Record<string, number>} Counts
 * @typedef {{clock_ms: number, connections: Counts, published: Counts, delivered: Counts,
 *   lag_ms: number, gaps: number, backlog: number, health?: {partitions_down: number}}} Figures
 * @typedef {{id: string, address: string, version: string, started?: string, state: string, figures: Figures | null}} NodeInfo
 * @typedef {{id: string, address: string, version: string, state: string, left: string}} Departure
 * @typedef {{self: string, development: boolean, redis: boolean, nodes: NodeInfo[], departed: Departure[], warning?: string}} Cluster
 * @typedef {{match: string, public: boolean, scopes: string[], client_ids: string[], client_publish: boolean}} Rule
 * @typedef {{name: string, listed: boolean, protocols: string[], rules: Rule[], connections: Counts}} Hub
 * @typedef {{hubs: Hub[], total: number, next?: string, warning?: string}} Hubs
 * @typedef {{node: string, number: number, time: string, hub: string, connection: string}} Entry
 * @typedef {Entry & {refusal: {protocol: string, action: string, topic: string, reason: string}}} Refusal
 * @typedef {Entry & {webhook: {kind: string, event: string, url: string, status: number,
 *   latency_ms: number, outcome: string, cause: string}}} Webhook
 * @typedef {{address: string, origin: string, sdk: string, user_agent: string, age_ms: number, silence_ms: number,
 *   backlog_frames?: number, backlog_bytes?: number}} Client
 * @typedef {{id: string, protocol: string, subprotocol: string, user: string, node: string, since: string,
 *   topics: string[], topic_count: number, client?: Client & {members: string[]}}} Connection
 * @typedef {{time: string, target: string, name: string, event: string, type: string, data: string,
 *   bytes: number, source: string, connection: string, user: string, filter?: string, excluded?: string[],
 *   note?: string, not_delivered?: {connection: string, reason: string}[]}} Message
 * @typedef {{time: string, kind: string, hub: string, node?: string, protocol?: string, connection?: string, user?: string,
 *   member?: string, topic?: string, cause?: string, detail?: string, client?: Client, webhook?: Webhook["webhook"]}} HubEvent
 */

/**
 * @template T
 * @typedef {{items: T[], next?: string, warning?: string}} Page
 */

const sessionItem = "manifold.session";

/** Raises "signout" when the session is over. */
export const session = new EventTarget();

export class ApiError extends Error {
  /** @param {number} status 0 if there was no reply @param {string} message @param {Record<string, unknown>} [body] */
  constructor(status, message, body = {}) {
    super(message);
    this.status = status;
    this.body = body;
  }
}

/** @param {string} url @param {RequestInit} init @param {string | null} credential */
async function send(url, init, credential) {
  const headers = new Headers(init.headers);
  if (credential) headers.set("Authorization", `Bearer ${credential}`);
  const response = await fetch(url, { ...init, headers }).catch(() => {
    throw new ApiError(0, "this node does not answer");
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new ApiError(response.status, body.error ?? `the reply was ${response.status} ${response.statusText}`, body);
}

/** @param {string} path @param {Record<string, string>} query @param {RequestInit} init */
export async function call(path, query, init) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  try {
    return await send(`api/${path}${search && "?"}${search}`, init, sessionStorage.getItem(sessionItem));
  } catch (error) {
    if (error instanceof ApiError && error.status === 401) signOut();
    throw error;
  }
}

/** @param {string} path @param {Record<string, string>} query @param {AbortSignal} [signal] */
export async function get(path, query, signal) {
  return (await call(path, query, { signal })).json();
}

/** @param {string} path @param {object} body */
export async function post(path, body) {
  const init = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return (await call(path, {}, init)).json();
}

/**
 * Yields each line of a stream of JSON.
 * @param {string} path @param {Record<string, string>} query @param {AbortSignal} signal
 */
export async function* stream(path, query, signal) {
  const reader = (await call(path, query, { signal })).body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; reader; ) {
    const { value, done } = await reader.read();
    if (done) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) yield JSON.parse(line);
  }
}

/** Trades an access key for a session. The key itself is not kept. @param {string} key */
export async function signIn(key) {
  // A header takes one character for each byte.
  const bytes = Array.from(new TextEncoder().encode(key), (byte) => String.fromCharCode(byte)).join("");
  const { token } = await (await send("api/session", { method: "POST" }, bytes)).json();
  sessionStorage.setItem(sessionItem, token);
}

export function signOut() {
  sessionStorage.removeItem(sessionItem);
  session.dispatchEvent(new Event("signout"));
}

export function hasSession() {
  return Boolean(sessionStorage.getItem(sessionItem));
}

/** Waits, but no longer than until the signal. @param {number} milliseconds @param {AbortSignal} signal */
export function pause(milliseconds, signal) {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      resolve(undefined);
    };
    const timer = setTimeout(end, milliseconds);
    signal.addEventListener("abort", end);
  });
}

/**
 * Calls work now, then again each interval while the page can be seen, until the signal.
 * @param {number} interval @param {AbortSignal} signal
 * @param {() => Promise<void>} work @param {(error: unknown) => void} failed
 */
export async function poll(interval, signal, work, failed) {
  for (let first = true; !signal.aborted; first = false) {
    const next = pause(interval, signal);
    if (first || !document.hidden) await work().catch((error) => signal.aborted || failed(error));
    await next;
  }
}
