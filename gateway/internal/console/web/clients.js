// The playground's clients: as much of each protocol as it takes to subscribe and to stay connected.

import { post } from "./api.js";
import { sentence } from "./format.js";

/**
 * @typedef {object} Observer
 * @property {(direction: "in" | "out", text: string) => void} frame
 * @property {() => void} subscribed
 * @property {(payload: string) => void} message
 * @property {(reason: string) => void} failed
 *
 * @typedef {Observer & {hub: string, topic: string, token?: string, send: (frame: object) => void}} Client
 *
 * @typedef {object} Dialect
 * @property {string} [subprotocol]
 * @property {object} [ping] sent once a minute
 * @property {(client: Client) => void} [opened]
 * @property {(client: Client, frame: any) => void | Promise<void>} received
 */

/** @param {unknown} data */
const asText = (data) => (typeof data === "string" ? data : JSON.stringify(data));

/** @type {Dialect} */
const pusher = {
  async received(client, { event, channel, data }) {
    const fields = () => (typeof data === "string" ? JSON.parse(data) : data);
    if (event === "pusher:connection_established") {
      const { hub, topic } = client;
      const signed = /^(private|presence)-/.test(topic) && await post("playground/pusher-auth", { hub, topic, socket: fields().socket_id });
      client.send({ event: "pusher:subscribe", data: signed || { channel: topic } });
    } else if (event === "pusher:ping") client.send({ event: "pusher:pong", data: {} });
    else if (event === "pusher_internal:subscription_succeeded") client.subscribed();
    else if (event === "pusher:error" || event === "pusher:subscription_error") client.failed(fields().message ?? fields().error);
    else if (channel && !/^pusher(_internal)?:/.test(event)) client.message(asText(data));
  },
};

/** @type {Dialect} */
const azure = {
  subprotocol: "json.webpubsub.azure.v1",
  received(client, frame) {
    if (frame.type === "message") client.message(frame.dataType === "json" ? JSON.stringify(frame.data) : frame.data);
    else if (frame.type === "ack" && frame.success) client.subscribed();
    else if (frame.type === "ack") client.failed(frame.error.message);
    else if (frame.event === "connected") client.send({ type: "joinGroup", group: client.topic, ackId: 1 });
    else if (frame.event === "disconnected") client.failed(frame.message);
  },
};

/** @type {Dialect} */
const tps = {
  ping: { type: "PING" },
  opened(client) {
    client.send({ type: "LISTEN", nonce: "1", data: { topics: [client.topic], auth_token: client.token } });
  },
  received(client, { type, error, data }) {
    if (type === "MESSAGE") client.message(data.message);
    else if (type === "RESPONSE" && !error) client.subscribed();
    else if (type === "RESPONSE" || type === "AUTH_REVOKED") client.failed(error ?? type);
  },
};

const dialects = new Map([["pusher", pusher], ["azure", azure], ["tps", tps]]);

/** Keeps credentials off a screen that may be shared. @param {string} key @param {unknown} value */
const masked = (key, value) => (value && (key === "auth" || key === "auth_token") ? "•••" : value);

/**
 * Connects and subscribes. The observer hears of it until the signal, or until it has failed.
 * @param {string} protocol @param {string} hub @param {string} topic
 * @param {Observer} observer @param {AbortSignal} signal
 */
export async function connect(protocol, hub, topic, observer, signal) {
  const failure = new AbortController();
  const over = AbortSignal.any([signal, failure.signal]);
  const failed = (/** @type {unknown} */ reason) => {
    if (!over.aborted) observer.failed(sentence(reason));
    failure.abort();
  };
  const dialect = dialects.get(protocol);
  const admission = await post("playground", { hub, protocol, topic }).catch(failed);
  if (!dialect || over.aborted) return;

  const url = new URL(admission.url, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url, dialect.subprotocol ?? []);
  /** @type {Client} */
  const client = {
    ...observer, hub, topic, token: admission.token, failed,
    send(frame) {
      if (socket.readyState !== WebSocket.OPEN) return;
      observer.frame("out", JSON.stringify(frame, masked));
      socket.send(JSON.stringify(frame));
    },
  };
  const pinger = setInterval(() => dialect.ping && client.send(dialect.ping), 60_000);
  over.addEventListener("abort", () => {
    clearInterval(pinger);
    socket.close(1000);
  });
  let opened = false;
  socket.addEventListener("open", () => {
    opened = true;
    dialect.opened?.(client);
  }, { signal: over });
  socket.addEventListener("close", ({ code, reason }) => {
    failed(opened ? `closed with ${code}${reason && ": "}${reason}` : "the handshake was refused");
  }, { signal: over });
  socket.addEventListener("message", async ({ data }) => {
    observer.frame("in", data);
    try {
      await dialect.received(client, JSON.parse(data));
    } catch (error) {
      failed(error);
    }
  }, { signal: over });
}
