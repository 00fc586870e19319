// twurple's BasicPubSubClient starts on the first node, which the test drains after "listening".
import assert from "node:assert/strict";
import { connect } from "node:net";
import { BasicPubSubClient } from "@twurple/pubsub";
import { finish, hubs, publish, report, tpsToken, until } from "#harness";

const [first, second] = hubs;
let node = first;
const client = new BasicPubSubClient({
  wsOptions: { createConnection: () => connect({ host: node.host, port: node.port }) },
});
const messages = [];
const errors = [];
const disconnects = [];
let pongs = 0;
client.onMessage((topic, message) => messages.push([topic, message]));
client.onListenError((topic, error) => errors.push([topic, error.message]));
client.onDisconnect((manually) => disconnects.push(manually));
client.onPong(() => pongs++);
client.connect();
await until("a PONG", () => pongs > 0);

// twurple reports only failures. Requests are answered in order, so a failure confirms all before it.
const token = tpsToken(first, { sub: "7", scope: "whispers:read" });
async function confirmed() {
  const count = errors.length;
  client.listen("whispers.8", token);
  await until("a refusal", () => errors.length > count);
  assert.match(errors.at(-1).join(" "), /^whispers\.8 .*ERR_BADAUTH$/);
  client.unlisten(["whispers.8"]);
}

client.listen(["whispers.7", "news.a"], token);
await confirmed();
await publish(second, "news.a", '{"n":1}');
await until("a message", () => messages.length > 0);
client.unlisten(["news.a"]);
await confirmed();
await publish(second, "news.a", '{"n":2}');
await publish(second, "whispers.7", '{"n":3}');
await until("a whisper", () => messages.length > 1);

node = second;
report("listening");
await until("a PONG from the second node", () => pongs > 1);
await confirmed();
await publish(second, "whispers.7", '{"n":4}');
await until("a whisper after RECONNECT", () => messages.length > 2);

assert.deepEqual(messages, [["news.a", { n: 1 }], ["whispers.7", { n: 3 }], ["whispers.7", { n: 4 }]]);
assert.ok(disconnects.every(Boolean), "twurple left by itself, on RECONNECT");
finish();
