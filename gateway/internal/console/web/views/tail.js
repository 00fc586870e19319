// A hub's messages and events as they happen, newest first.

import { pause, poll, stream } from "../api.js";
import { badge, empty, field, fill, form, h, heading, incomplete, input, problem, redrawer, route } from "../dom.js";
import { plural, sentence } from "../format.js";
import { hubPicker } from "./hubs.js";
import { eventRow, messageRow } from "./tailrows.js";

/** @import { View } from "../app.js" */

/** Each label's kinds. */
const kindGroups = {
  Messages: "message", Connects: "connect,signin", Subscriptions: "subscribe,unsubscribe", Resumes: "resume",
  Refusals: "refusal", Closes: "close", Webhooks: "webhook",
};

const maxRows = 200;
/** Rows are added in batches, as a layout for each message would freeze the page of a busy hub. */
const drawInterval = 250;

/** @param {View} view */
export async function tail(view) {
  const { root, params, signal, remember } = view;
  const state = h("span", { role: "status" });
  const title = heading("Live tail", "A hub's messages, and what happens to its clients, on any node.", state);
  const picker = await hubPicker(view, title);
  if (!picker) return;
  const hub = picker.control;
  const filter = (/** @type {string} */ key) => input({ placeholder: "Any", value: params.get(key) ?? "", change: start });
  const [prefix, user, connection] = [filter("prefix"), filter("user"), filter("connection")];
  const asked = params.get("kinds")?.split(",") ?? ["all"];
  const groups = Object.entries(kindGroups).map(([label, kinds]) => {
    const checked = asked.some((kind) => kind === "all" || kinds.split(",").includes(kind));
    const box = h("input", { type: "checkbox", value: kinds, checked, change: start });
    return { box, element: h("label", { class: "row tight" }, box, label) };
  });
  const toggle = h("button", { type: "button", click: () => setPaused(!paused) }, "Pause");
  const trouble = h("div");
  const rows = h("ol", { class: "feed" });
  const [drawState, drawTrouble] = [redrawer(state), redrawer(trouble)];
  let run = new AbortController();
  let paused = false;
  /** What waits to be drawn, oldest first. @type {{build: () => HTMLElement, isMessage: boolean}[]} */
  let held = [];
  let live = false;
  let skipped = 0;
  let skippedEvents = 0;

  hub.addEventListener("change", start);
  fill(root, title,
    form("row controls", () => {}, ...picker.fields, field("Topic starts with", prefix, "wide"), field("User", user, "wide"),
      field("Connection", connection, "wide"), toggle, h("button", { type: "button", click: clear }, "Clear")),
    h("div", { class: "row", role: "group", "aria-label": "Kinds" }, ...groups.map(({ element }) => element)),
    trouble,
    h("section", { class: "card" }, rows, empty("Waiting for messages and events", "They appear here as they happen. ",
      h("a", { href: route("publish") }, "Publish a message"), ", or let your app do it.")));

  function showState() {
    drawState(h("span", { class: "status" },
      skippedEvents > 0 && badge(`${plural(skippedEvents, "event")} skipped`, "warn"),
      skipped > 0 && badge(`${plural(skipped, "message")} skipped: too many to show`, "warn"),
      paused ? badge("Paused", "warn") : badge(live ? "Live" : groups.some(({ box }) => box.checked) ? "Connecting" : "No kind is ticked", live ? "good" : "plain")));
  }

  function clear() {
    held = [];
    skipped = skippedEvents = 0;
    fill(rows);
    showState();
  }

  /** @param {boolean} value */
  function setPaused(value) {
    paused = value;
    fill(toggle, paused ? "Resume" : "Pause");
    showState();
  }

  /** @param {() => HTMLElement} build @param {boolean} [isMessage] */
  function add(build, isMessage = false) {
    if (held.push({ build, isMessage }) <= maxRows) return;
    if (held.shift()?.isMessage) skipped++;
    else skippedEvents++;
  }

  async function draw() {
    showState();
    if (paused) return;
    for (const { build } of held.splice(0)) rows.prepend(build());
    while (rows.childElementCount > maxRows) rows.lastElementChild?.remove();
  }

  /** @param {Record<string, string> & {hub: string}} query @param {AbortSignal} current */
  async function follow(query, current) {
    while (!current.aborted) {
      let cause = "";
      try {
        for await (const line of stream("tail", query, current)) {
          if (current.aborted) return;
          if (line.error) {
            cause = sentence(line.error);
            throw new Error(line.error);
          }
          live = true;
          skipped += line.skipped ?? 0;
          skippedEvents += line.skipped_events ?? 0;
          if (line.message) add(() => messageRow(query.hub, line.message), true);
          else if (line.event) add(() => eventRow(query.hub, line.event));
          else drawTrouble(incomplete(line.warning, "Events are missing"));
        }
      } catch (error) {
        if (current.aborted) return;
        drawTrouble(problem(error));
      }
      if (live) add(() => h("li", { class: "break muted" }, "The tail was interrupted here, and may lack messages. ", cause));
      live = false;
      await pause(2000, current);
    }
  }

  function start() {
    run.abort();
    run = new AbortController();
    const current = AbortSignal.any([signal, run.signal]);
    const ticked = groups.filter(({ box }) => box.checked);
    const kinds = ticked.length === groups.length ? "all" : ticked.map(({ box }) => box.value).join();
    const query = { hub: hub.value, prefix: prefix.value, user: user.value, connection: connection.value.trim(), kinds };
    remember(query);
    live = false;
    clear();
    if (kinds) void follow(query, current);
  }
  start();
  void poll(drawInterval, signal, draw, (error) => drawTrouble(problem(error)));
}
