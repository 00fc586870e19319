// twurple's BasicPubSubClient starts on the first node, which the test drains after "listening".
import assert from "node:assert/strict";
import { connect } from "node:net";
import { BasicPubSubClient } from "@twurple/pubsub";
import { finish, hubs, params, publish, report, tpsToken, until } from "#harness";

const [first, second] = hubs;
const sockets = [];
function createConnection() {
  const { host, port } = sockets.length === 0 ? first : second;
  const socket = connect({ host, port });
  if (sockets.push(socket) === 2) settleRace(...sockets);
  return socket;
}

// On RECONNECT twurple closes one socket and opens the next at once. When the old one has closed, it
// forgets every reply that it awaits, on the new one too. Holding back reads picks the order.
function settleRace(old, fresh) {
  if (params.closesLate) {
    old.pause();
    client.onConnect(() => {
      fresh.pause();
      old.resume();
    });
    client.onDisconnect(() => fresh.resume());
  } else {
    fresh.cork();
    client.onDisconnect(() => fresh.uncork());
  }
}

const client = new BasicPubSubClient({ wsOptions: { createConnection } });
const messages = [];
const errors = [];
const changes = [];
let pongs = 0;
client.onMessage((topic, message) => messages.push([topic, message]));
client.onListenError((topic, error) => errors.push([topic, error.message]));
client.onConnect(() => changes.push("opened"));
client.onDisconnect((manually) => changes.push(manually ? "left" : "was closed"));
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

report("listening");
await until("the move to the second node", () => changes.length >= 3);
await confirmed();
await publish(second, "whispers.7", '{"n":4}');
await until("a whisper after RECONNECT", () => messages.length > 2);

assert.deepEqual(messages, [["news.a", { n: 1 }], ["whispers.7", { n: 3 }], ["whispers.7", { n: 4 }]]);
assert.deepEqual(changes, params.closesLate ? ["opened", "opened", "left"] : ["opened", "left", "opened"]);
if (!params.closesLate) assert.equal(pongs, 2, "a PONG from each node");
finish();
