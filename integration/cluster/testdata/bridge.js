// Each vendor's client subscribes to one topic, on each node, and three kinds of publisher take turns.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { promisify } from "node:util";

import { azureClient, azureService, finish, hubs, pusherClient, pusherServer, pusherSubscribe, tpsClient, tpsToken, until } from "#harness";

const [hub] = hubs;
const topic = "news.today";
const subscribers = {
  async "pusher-js"(receive) {
    const channel = await pusherSubscribe(pusherClient(hub), topic);
    channel.bind_global((event, data) => event.startsWith("pusher:") || receive(data));
  },
  async "@azure/web-pubsub-client"(receive) {
    const client = await azureClient(hub);
    client.on("group-message", ({ message }) => receive(message.data));
    await client.start();
    await client.joinGroup(topic);
  },
  async "@twurple/pubsub"(receive) {
    const client = await tpsClient(hub);
    let listening = false;
    client.onMessage((_topic, message) => receive(message));
    client._onResponse((_nonce, error) => (listening = error === ""));
    client.connect();
    await until("twurple to connect", () => client.isConnected);
    client.listen(topic, tpsToken(hub));
    await until("twurple to listen", () => listening);
  },
};

// One after another, so that round robin puts each SDK on both nodes.
const received = {};
for (const [name, subscribe] of Object.entries(subscribers)) {
  for (const copy of [1, 2]) {
    const messages = (received[`${name} ${copy}`] = []);
    await subscribe((message) => messages.push(message));
  }
}

const pusher = pusherServer(hub);
const azure = azureService(hub);
const publishers = {
  pusher: (message) => pusher.trigger(topic, "update", message),
  azure: (message) => azure.group(topic).sendToAll(message),
  curl: (message) =>
    promisify(execFile)("curl", [
      "--disable", "--fail", "--silent", "--show-error",
      "--header", `Authorization: Bearer ${hub.accessKey}`,
      "--header", "Content-Type: application/json",
      "--data", JSON.stringify(message),
      `${hub.url}/publish/${hub.name}/${topic}`,
    ]),
};
const sent = [];
for (let round = 0; round < 10; round++) {
  for (const [from, publish] of Object.entries(publishers)) {
    sent.push({ from, round });
    await publish({ from, round });
  }
}

// A repeat of any of those would come ahead of this one.
sent.push({ last: true });
await publishers.curl({ last: true });
for (const [name, messages] of Object.entries(received)) {
  await until(`${name} to get the last message`, () => messages.at(-1)?.last);
  assert.deepEqual(messages, sent, name);
}
finish();
