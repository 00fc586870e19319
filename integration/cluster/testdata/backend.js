// Each vendor's client meets the example backend twice: as it is, and with "refuse" in its URL.
import assert from "node:assert/strict";

import { WebPubSubClient } from "@azure/web-pubsub-client";

import { azureClient, azureService, finish, hubs, pusherClient, report, tpsClient, until } from "#harness";

const [hub] = hubs;

const azure = await azureClient(hub, { userId: "ann" });
let azureId, answer;
azure.on("connected", (event) => (azureId = event.connectionId));
azure.on("server-message", ({ message }) => (answer = message.data));
await azure.start();
await azure.sendEvent("greet", { hello: "backend" }, "json");
assert.deepEqual(await until("the backend's reply", () => answer), { event: "greet", echo: { hello: "backend" } });
azure.stop();

const { url } = await azureService(hub).getClientAccessToken({ userId: "eve" });
await assert.rejects(new WebPubSubClient(`${url}&refuse=1`, { autoReconnect: false }).start(), (error) => /401/.test(error.message));

const pusher = pusherClient(hub);
await until("pusher-js to connect", () => pusher.connection.state === "connected");
const pusherId = pusher.connection.socket_id;
pusher.disconnect();

// pusher-js has no option for the query, but puts the key into the URL as it is.
const refusedPusher = pusherClient({ ...hub, key: `${hub.key}?refuse=1&protocol=7&rest=` });
let pusherError;
refusedPusher.connection.bind("error", (error) => (pusherError ??= error));
await until("pusher-js to give up", () => pusherError && refusedPusher.connection.state === "disconnected");
assert.equal((pusherError.error ?? pusherError).data.code, 4009);

const tps = await tpsClient(hub);
tps.connect();
await until("twurple to connect", () => tps.isConnected);
tps.disconnect();

// twurple tells the status of a failed handshake only to its log.
const trace = [];
const logger = { minLevel: "trace", custom: (_level, line) => trace.push(line) };
const refusedTps = await tpsClient({ ...hub, name: `${hub.name}?refuse=1` }, { logger });
let tpsError;
refusedTps.onDisconnect((_manually, error) => (tpsError ??= error));
refusedTps.connect();
await until("twurple to be refused", () => tpsError);
assert.match(trace.join("\n"), /Unexpected server response: 401/);

report("accepted", { azure: azureId, pusher: pusherId, tps: "" });
finish();
