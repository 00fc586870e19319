// The rows of the live tail.

import { badge, h, name, protocolTag } from "../dom.js";
import { count, duration, moment } from "../format.js";
import { clientLink } from "../links.js";
import { causeBadge, explanation } from "./closes.js";

/**
 * @import { HubEvent, Message } from "../api.js"
 * @import { Child } from "../dom.js"
 */

/** @param {string} classes @param {string} time @param {string} protocol @param {Child[]} subject @param {Child} detail @param {Child[]} facts */
function row(classes, time, protocol, subject, detail, facts) {
  return h("li", { class: classes }, h("details", {},
    h("summary", {}, h("time", {}, moment(time)), protocol ? protocolTag(protocol) : h("span"), h("span", { class: "subject" }, ...subject), detail),
    h("div", { class: "row list muted" }, ...facts)));
}

/** @param {string} label @param {string | undefined} value */
const fact = (label, value) => value && h("span", {}, `${label} `, name(value));

/** @param {string} hub @param {Message} message */
export function messageRow(hub, message) {
  const misses = message.not_delivered ?? [];
  const subject = [message.target !== "topic" && badge(message.target), message.name && name(message.name), message.event && badge(message.event),
    misses.length > 0 && badge(`not delivered: ${[...new Set(misses.map(({ reason }) => reason))].join(", ")}`, "warn")];
  return row("message", message.time, message.source, subject, h("bdi", { class: "detail name" }, message.data), [
    h("span", {}, `${message.type}, ${count(message.bytes)} B`, ["binary", "protobuf"].includes(message.type) && ", shown in base64"),
    h("span", {}, "from ", message.connection ? clientLink(hub, message.connection) : "a server"),
    fact("user", message.user), fact("only for", message.filter), fact("not for", message.excluded?.join(" ")),
    ...misses.map(({ connection, reason }) => h("span", {}, "not delivered to ", clientLink(hub, connection), `: ${reason}`)),
    message.note && name(message.note),
  ]);
}

/** @type {Record<string, string>} */
const verbs = { connect: "connected", signin: "signed in", subscribe: "subscribed", unsubscribe: "unsubscribed" };

/** @param {HubEvent} event @returns {Child[]} */
function subjectOf(event) {
  const { kind, cause = "", webhook } = event;
  const topic = event.topic && name(event.topic);
  switch (kind) {
    case "refusal": return [badge(`${cause} refused`, "bad"), topic];
    case "close": return [badge("closed"), causeBadge(event)];
    case "resume": return [["resumed", "recovered"].includes(cause) ? badge(cause, "good") : badge("not resumed", cause === "new" ? "plain" : "warn"), topic];
    case "webhook": return [badge(`webhook ${cause}`, cause === "delivered" ? "plain" : "bad"), webhook && name(webhook.event || webhook.kind)];
    default: return [badge(verbs[kind] ?? kind, kind === "unsubscribe" ? "plain" : "good"), topic];
  }
}

/** @param {string} hub @param {HubEvent} event */
export function eventRow(hub, event) {
  const { kind, connection, client, webhook } = event;
  const who = event.user ?? event.member;
  const text = kind === "close" ? explanation(event) : event.detail ?? webhook?.url ?? [client?.address, client?.sdk].filter(Boolean).join(" · ");
  const detail = h("span", { class: "detail" },
    text && h("bdi", {}, text),
    (who || connection) && h("span", { class: "muted" }, who ? fact("user", who) : name(connection ?? "")));
  return row(`event ${kind === "refusal" ? "refused" : kind}`, event.time, event.protocol ?? "", subjectOf(event), detail, [
    connection && h("span", {}, "connection ", clientLink(hub, connection)),
    fact("user", event.user), fact("member", event.member), fact("node", event.node),
    fact("address", client?.address), fact("origin", client?.origin), fact("SDK", client?.sdk), fact("user agent", client?.user_agent),
    kind === "close" && client && h("span", {}, `lasted ${duration(client.age_ms)}`),
    fact("to", webhook?.url), webhook && webhook.status > 0 && h("span", {}, `status ${webhook.status} in ${duration(webhook.latency_ms)}`),
    !event.hub && h("span", {}, "It named no hub, so it is in every tail."),
  ]);
}
