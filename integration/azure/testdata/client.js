// @azure/web-pubsub-client on both of its subprotocols, and behind a link that is cut.
import assert from "node:assert/strict";
import { once as event } from "node:events";
import net from "node:net";
import { WebPubSubClient, WebPubSubJsonProtocol } from "@azure/web-pubsub-client";
import { azureClient, azureService, finish, hubs, until } from "#harness";
import { once, watch } from "./watch.js";

const service = azureService(hubs[0]);
const ann = await watch(await azureClient(hubs[0], { userId: "ann" }, { ...once(), keepAliveIntervalInMs: 100 }));
const bob = await watch(
  await azureClient(hubs[1], { userId: "bob", roles: [], groups: ["room"] }, { ...once(), protocol: WebPubSubJsonProtocol() }),
);
assert.equal(bob.userId, "bob");

const bytes = new Uint8Array([0, 255]).buffer;
await ann.client.joinGroup("room");
await ann.client.sendToGroup("room", { n: 1 }, "json", { noEcho: true });
await ann.client.sendToGroup("room", bytes, "binary", { fireAndForget: true });
assert.equal((await ann.client.sendToGroup("room", "once", "text", { ackId: 100 })).isDuplicated, false);
assert.equal((await ann.client.sendToGroup("room", "twice", "text", { ackId: 100 })).isDuplicated, true);
await ann.client.leaveGroup("room");
await ann.client.sendToGroup("room", "gone", "text");
await assert.rejects(bob.client.sendToGroup("room", "no", "text"), (error) => error.errorDetail.name === "Forbidden");
await service.sendToAll("end");
await ann.expect(bytes, "once", "end");
const [first] = await bob.expect({ n: 1 }, bytes, "once", "gone", "end");
assert.equal(first.fromUserId, "ann");

ann.client.stop();
await until("stop() to end the connection", async () => !(await service.connectionExists(ann.id)));

// The client's sockets go to the first node twice, then to the other, and so on.
const links = [];
const balancer = net.createServer((socket) => {
  const node = hubs[Math.floor(links.length / 2) % 2];
  const upstream = net.connect(node.port, node.host);
  links.push([socket, upstream]);
  for (const end of [socket, upstream]) end.on("error", () => {});
  socket.pipe(upstream).pipe(socket);
});
await event(balancer.listen(0, "127.0.0.1"), "listening");
const url = new URL((await service.getClientAccessToken({ roles: ["webpubsub.joinLeaveGroup"] })).url);
url.port = balancer.address().port;
const roamer = await watch(new WebPubSubClient(url.href, once()));
await roamer.client.joinGroup("numbers");

for (let round = 0; round < 4; round++) {
  const numbers = Array.from({ length: 20 }, (_, i) => round * 20 + i + 1);
  for (const number of numbers) {
    await service.group("numbers").sendToAll(number);
    if (number % 20 === 10) for (const end of links.at(-1)) end.destroy();
  }
  await roamer.expect(...numbers);
}
await service.sendToConnection(roamer.id, "end");
await roamer.expect("end");
assert.ok(links.length >= 5, `only ${links.length} sockets were opened`);
assert.equal(roamer.ids.length, 1);
assert.deepEqual(roamer.disconnections, []);
finish();
