// The vendors' SDKs, unmodified, each pointed at a hub that the Go test passed in. A script imports
// this as "#harness". SDKs load on first use, as each takes a while.
import { createHmac } from "node:crypto";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

const require = createRequire(import.meta.url);
const given = JSON.parse(process.env.HARNESS);

/** Script.Hubs: name, address, host, port, tls, url, socketUrl, accessKey, connectionString, appId, key, secret. */
export const hubs = given.hubs.map((hub) => {
  const [host, port] = hub.address.split(":");
  const rest = `${hub.tls ? "s" : ""}://${hub.address}`;
  return { ...hub, host, port: Number(port), url: `http${rest}`, socketUrl: `ws${rest}` };
});

/** Script.Params. */
export const params = given.params ?? {};

/** A server SDK of Pusher's. */
export function pusherServer(hub, options = {}) {
  const Pusher = require("pusher");
  const { appId, key, secret, host, port } = hub;
  return new Pusher({ appId, key, secret, host, port, useTLS: hub.tls, ...options });
}

/**
 * Options for pusher-js or Echo. `member` is the channel_data for presence channels, `user` the
 * user_data for signin(), and `server` the SDK that signs both.
 */
export function pusherOptions(hub, { member, user, server = pusherServer(hub), ...options } = {}) {
  return {
    cluster: "",
    wsHost: hub.host,
    wsPort: hub.port,
    wssPort: hub.port,
    forceTLS: hub.tls,
    enabledTransports: ["ws", "wss"],
    channelAuthorization: {
      customHandler: ({ socketId, channelName }, done) =>
        done(null, server.authorizeChannel(socketId, channelName, channelName.startsWith("presence-") ? member : undefined)),
    },
    userAuthentication: {
      customHandler: ({ socketId }, done) => done(null, server.authenticateUser(socketId, user)),
    },
    ...options,
  };
}

/** A pusher-js client, already connecting. See pusherOptions. */
export function pusherClient(hub, options) {
  const sdk = require("pusher-js");
  const Pusher = sdk.Pusher ?? sdk;
  return new Pusher(hub.key, pusherOptions(hub, options));
}

/** Resolves to a pusher-js channel once its subscription is confirmed. */
export function pusherSubscribe(client, name) {
  const channel = client.subscribe(name);
  return new Promise((resolve, reject) => {
    channel.bind("pusher:subscription_succeeded", () => resolve(channel));
    channel.bind("pusher:subscription_error", (error) => reject(new Error(`${name}: ${JSON.stringify(error)}`)));
  });
}

/** A server SDK of Azure's. */
export function azureService(hub, options = {}) {
  const { WebPubSubServiceClient } = require("@azure/web-pubsub");
  return new WebPubSubServiceClient(hub.connectionString, hub.name, { allowInsecureConnection: true, ...options });
}

/** Resolves to an Azure client that has not been started. `token` holds userId, roles and groups. */
export async function azureClient(hub, token = {}, options = {}) {
  const { WebPubSubClient } = await import("@azure/web-pubsub-client");
  const roles = ["webpubsub.joinLeaveGroup", "webpubsub.sendToGroup"];
  const { url } = await azureService(hub).getClientAccessToken({ roles, ...token });
  return new WebPubSubClient(url, options);
}

/** Resolves to twurple's BasicPubSubClient, not yet connected. */
export async function tpsClient(hub, options = {}) {
  const { BasicPubSubClient } = await import("@twurple/pubsub");
  const client = new BasicPubSubClient(options);
  // twurple has no option for the URL.
  client._connection._target = { url: `${hub.socketUrl}/tps/${hub.name}` };
  return client;
}

/** A token for LISTEN. */
export function tpsToken(hub, claims = {}) {
  const encode = (part) => Buffer.from(JSON.stringify(part)).toString("base64url");
  const exp = Math.floor(Date.now() / 1000) + 3600;
  const text = `${encode({ alg: "HS256", typ: "JWT" })}.${encode({ aud: `${hub.url}/tps/${hub.name}`, exp, ...claims })}`;
  return `${text}.${createHmac("sha256", hub.accessKey).update(text).digest("base64url")}`;
}

/** Publishes through POST /publish, and expects 202. */
export async function publish(hub, topic, body, contentType = "application/json") {
  const response = await fetch(`${hub.url}/publish/${hub.name}/${encodeURIComponent(topic)}`, {
    method: "POST",
    headers: { authorization: `Bearer ${hub.accessKey}`, "content-type": contentType },
    body,
  });
  const text = await response.text();
  if (response.status !== 202) throw new Error(`publish to ${topic}: ${response.status} ${text}`);
}

/** Polls until `condition` gives something truthy, and resolves to that. */
export async function until(what, condition) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(10)) {
    const result = await condition();
    if (result) return result;
  }
  throw new Error(`still waiting for ${what}`);
}

/** Hands a value to the test's AwaitReport. */
export function report(name, value = null) {
  console.log(JSON.stringify({ report: name, value }));
}

let input;

/** Resolves to the value of the test's next Tell. A script that uses it must end with finish(). */
export async function told() {
  input ??= createInterface({ input: process.stdin })[Symbol.asyncIterator]();
  return JSON.parse((await input.next()).value);
}

/** Exits with 0 once the output is written, whatever timers and sockets the SDKs still hold. */
export function finish() {
  process.stdout.write("", () => process.exit(0));
}
