import { get, poll } from "../api.js";
import { badge, empty, fill, h, heading, name, problem, redrawer, table } from "../dom.js";
import { count, duration, moment } from "../format.js";

/** @import { Webhook } from "../api.js" */
/** @import { View } from "../app.js" */

/** @type {Record<string, "good" | "warn">} */
const tones = { delivered: "good", retrying: "warn", refused: "warn" };

/** @param {View} view */
export function webhooks({ root, params, signal, monitor, remember }) {
  let run = new AbortController();
  const failedOnly = h("input", { type: "checkbox", checked: params.has("failed"), change: refresh });
  const backlog = h("span");
  const list = h("section", { class: "card" });
  const redraw = redrawer(list);
  fill(root,
    heading("Webhooks", h("span", {}, "The latest attempts of every node. ", backlog), h("label", { class: "row tight" }, failedOnly, "Only failures")),
    list);

  /** @param {Webhook[]} entries */
  function draw(entries) {
    if (entries.length > 0) return table(["Time", "Outcome", "Hub", "Event", "Receiver", ">Status", ">Latency", "Node"], entries.map(row));
    if (failedOnly.checked) return empty("No webhook has failed", "Each node keeps its last failures, however many deliveries succeed after them.");
    return empty("No webhook was sent", "Add ", h("code", {}, "handlers"), " to a hub for CloudEvents, or ", h("code", {}, "pusher.webhooks"), " for Pusher's format.");
  }

  function refresh() {
    run.abort();
    run = new AbortController();
    const current = AbortSignal.any([signal, run.signal]);
    const query = { failed: failedOnly.checked ? "true" : "" };
    remember(query);
    void poll(1500, current, async () => {
      redraw(draw((await get("webhooks", query, current)).entries));
      const waiting = monitor.latest.get(monitor.cluster?.self ?? "")?.figures.backlog;
      fill(backlog, Boolean(waiting) && badge(`${count(waiting ?? 0)} waiting`, "warn"));
    }, (error) => redraw(problem(error)));
  }
  refresh();
}

/** @param {Webhook} entry */
function row({ time, hub, connection, node, webhook }) {
  return [
    h("time", {}, moment(time)), badge(webhook.outcome, tones[webhook.outcome] ?? "bad"), name(hub),
    h("div", { title: connection && `Connection ${connection}` }, name(webhook.event || webhook.kind),
      webhook.event && webhook.event !== webhook.kind && h("small", { class: "muted" }, webhook.kind)),
    h("div", { class: "prose" }, name(webhook.url), webhook.cause && h("small", { class: "cause" }, h("bdi", {}, webhook.cause))),
    webhook.status ? String(webhook.status) : name(""), webhook.latency_ms ? duration(webhook.latency_ms) : name(""), name(node),
  ];
}
