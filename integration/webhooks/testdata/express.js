// Azure's three JavaScript libraries together: the client on one node, and a handler that calls the
// REST API of the other.
import assert from "node:assert/strict";
import { once } from "node:events";

import { WebPubSubEventHandler } from "@azure/web-pubsub-express";
import express from "express";

import { azureClient, azureService, finish, report, told, until } from "#harness";

const seen = {};
const handler = new WebPubSubEventHandler("chat", {
  allowedEndpoints: ["https://other.example.com", "https://rt.example.com:8443"],
  handleConnect(request, response) {
    seen.connect = request;
    response.setState("count", 0);
    response.success({ userId: `${request.context.userId}!`, groups: ["lobby"] });
  },
  onConnected(request) {
    service.sendToConnection(request.context.connectionId, "welcome", { contentType: "text/plain" });
  },
  handleUserEvent(request, response) {
    if (request.context.eventName === "forbidden") return response.fail(401, "no");
    response.setState("count", request.context.states.count + 1);
    response.success(request.dataType === "json" ? JSON.stringify(request.data) : request.data, request.dataType);
  },
  onDisconnected(request) {
    seen.disconnected = request;
  },
});
const server = express().use(handler.getMiddleware()).listen(0, "127.0.0.1");
await once(server, "listening");
report("port", server.address().port);

const [near, far] = await told();
const service = azureService(far);
const client = await azureClient(near, { userId: "ann" }, { autoReconnect: false, messageRetryOptions: { maxRetries: 0 } });
const messages = [];
client.on("connected", (event) => (seen.connected = event));
client.on("server-message", ({ message }) => messages.push(message));
client.on("group-message", ({ message }) => messages.push(message));
const next = () => until("a message", () => messages.shift());
await client.start();

assert.equal((await next()).data, "welcome");
assert.equal(seen.connected.userId, "ann!");
assert.deepEqual(seen.connect.claims.sub, ["ann"]);
assert.equal(seen.connect.context.origin, "rt.example.com");
assert.equal(seen.connect.context.connectionId, seen.connected.connectionId);

await service.group("lobby").sendToAll({ to: "lobby" });
assert.equal((await next()).group, "lobby");

for (const [data, dataType] of [[{ a: ["é"] }, "json"], ["héllo", "text"], [new Uint8Array([0, 255]).buffer, "binary"]]) {
  await client.sendEvent("echo", data, dataType);
  const message = await next();
  assert.deepEqual([message.data, message.dataType], [data, dataType]);
}
await assert.rejects(client.sendEvent("forbidden", "", "text"), { name: "SendMessageError" });
assert.deepEqual((await client.invokeEvent("echo", { n: 1 }, "json")).data, { n: 1 });

await service.closeConnection(seen.connected.connectionId, { reason: "time is up" });
await until("disconnected", () => seen.disconnected);
assert.match(seen.disconnected.reason, /time is up/);
assert.deepEqual(seen.disconnected.context.states, { count: 4 });
finish();
