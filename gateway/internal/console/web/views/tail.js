// A hub's messages and refusals as they happen, newest first.

import { get, pause, poll, stream } from "../api.js";
import { badge, empty, field, fill, form, h, heading, input, name, problem, protocolTag, redrawer, route } from "../dom.js";
import { count, moment, plural } from "../format.js";
import { hubPicker } from "./hubs.js";

/**
 * @import { Refusal } from "../api.js"
 * @import { View } from "../app.js"
 * @import { Child } from "../dom.js"
 * @typedef {{time: string, target: string, name: string, event: string, type: string, data: string,
 *   bytes: number, source: string, connection: string, user: string}} Message
 */

const maxRows = 200;
/** Rows are added in batches, as a layout for each message would freeze the page of a busy hub. */
const drawInterval = 250;

/** @param {View} view */
export async function tail(view) {
  const { root, params, signal, remember } = view;
  const state = h("span", { role: "status" });
  const title = heading("Live tail", "Every message of a hub, from any node, and what was refused.", state);
  const picker = await hubPicker(view, title);
  if (!picker) return;
  const hub = picker.control;
  const prefix = input({ placeholder: "Any topic or user", value: params.get("prefix") ?? "", change: start });
  const toggle = h("button", { type: "button", click: () => setPaused(!paused) }, "Pause");
  const trouble = h("div");
  const rows = h("ol", { class: "feed" });
  const drawState = redrawer(state);
  let run = new AbortController();
  let paused = false;
  /** What waits to be drawn, oldest first. @type {(() => HTMLElement)[]} */
  let held = [];
  let live = false;
  let skipped = 0;

  hub.addEventListener("change", start);
  fill(root, title,
    form("row controls", () => {}, field("Hub", hub), field("Name starts with", prefix, "wide"), toggle,
      h("button", { type: "button", click: clear }, "Clear")),
    trouble,
    h("section", { class: "card" }, rows, empty("Waiting for messages", "They appear here as they are published. ",
      h("a", { href: route("publish") }, "Publish one"), ", or let your app do it.")));

  function showState() {
    drawState(h("span", { class: "row tight" },
      skipped > 0 && badge(`${plural(skipped, "message")} skipped: too many to show`, "warn"),
      paused ? badge("Paused", "warn") : badge(live ? "Live" : "Connecting", live ? "good" : "plain")));
  }

  function clear() {
    held = [];
    skipped = 0;
    fill(rows);
    showState();
  }

  /** @param {boolean} value */
  function setPaused(value) {
    paused = value;
    fill(toggle, paused ? "Resume" : "Pause");
    showState();
  }

  /** @param {() => HTMLElement} build */
  function add(build) {
    if (held.push(build) > maxRows && held.shift()) skipped++;
  }

  async function draw() {
    showState();
    if (!paused) for (const build of held.splice(0)) insert(build());
  }

  /** Puts a row in its place by time, as refusals arrive later than messages. @param {HTMLElement} row */
  function insert(row) {
    const time = (/** @type {Element} */ element) => Number(element.getAttribute("data-time"));
    let older = rows.firstElementChild;
    while (older && row.classList.contains("refused") && time(older) > time(row)) older = older.nextElementSibling;
    rows.insertBefore(row, older);
    if (rows.childElementCount > maxRows) rows.lastElementChild?.remove();
  }

  /** @param {Record<string, string>} query @param {AbortSignal} current */
  async function follow(query, current) {
    while (!current.aborted) {
      try {
        for await (const line of stream("tail", query, current)) {
          if (current.aborted) return;
          if (line.error) throw new Error(line.error);
          live = true;
          skipped += line.skipped ?? 0;
          if (line.message) add(() => messageRow(line.message));
          else fill(trouble);
        }
      } catch (error) {
        if (current.aborted) return;
        fill(trouble, problem(error));
      }
      if (live) add(() => h("li", { class: "break muted", "data-time": Date.now() }, "The tail was interrupted here, and may lack messages."));
      live = false;
      await pause(2000, current);
    }
  }

  function start() {
    run.abort();
    run = new AbortController();
    const current = AbortSignal.any([signal, run.signal]);
    const query = { hub: hub.value, prefix: prefix.value };
    remember(query);
    live = false;
    clear();
    void follow(query, current);

    // Refusals from before the tail began are on their own page.
    /** @type {Map<string, number> | undefined} */
    let seen;
    void poll(1000, current, async () => {
      /** @type {{entries: Refusal[]}} */
      const { entries } = await get("refusals", { hub: query.hub }, current);
      const newest = new Map(seen);
      for (const entry of entries.reverse()) {
        const wanted = !entry.refusal.topic || entry.refusal.topic.startsWith(query.prefix);
        if (seen && wanted && entry.number > (seen.get(entry.node) ?? 0)) add(() => refusalRow(entry));
        newest.set(entry.node, Math.max(entry.number, newest.get(entry.node) ?? 0));
      }
      seen = newest;
    }, (error) => fill(trouble, problem(error)));
  }
  start();
  void poll(drawInterval, signal, draw, (error) => fill(trouble, problem(error)));
}

/** @param {string} classes @param {string} time @param {string} protocol @param {Child[]} subject @param {Child} detail @param {Child[]} facts */
function row(classes, time, protocol, subject, detail, facts) {
  return h("li", { class: classes, "data-time": Date.parse(time) }, h("details", {},
    h("summary", {}, h("time", {}, moment(time)), protocolTag(protocol), h("span", { class: "subject" }, ...subject), detail),
    h("div", { class: "row list muted" }, ...facts)));
}

/** @param {Message} message */
function messageRow(message) {
  const subject = [message.target !== "topic" && badge(message.target), message.name && name(message.name), message.event && badge(message.event)];
  return row("message", message.time, message.source, subject, h("bdi", { class: "detail name" }, message.data), [
    h("span", {}, `${message.type}, ${count(message.bytes)} B`, ["binary", "protobuf"].includes(message.type) && ", shown in base64"),
    h("span", {}, "from ", message.connection ? name(message.connection) : "a server"),
    message.user && h("span", {}, "user ", name(message.user)),
  ]);
}

/** @param {Refusal} entry */
function refusalRow({ time, hub, connection, refusal }) {
  const subject = [badge(`${refusal.action} refused`, "bad"), refusal.topic && name(refusal.topic)];
  return row("refused", time, refusal.protocol, subject, h("bdi", { class: "detail" }, refusal.reason), [
    connection && h("span", {}, "connection ", name(connection)),
    !hub && h("span", {}, "It named no hub, so it is in every tail."),
  ]);
}
