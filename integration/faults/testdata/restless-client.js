// Azure's own client joins and leaves groups without pause, while numbered messages flow and the
// test kills its nodes. The application must notice nothing.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { azureClient, azureService, finish, hubs, publish, report, told, until } from "#harness";

const [hub] = hubs;
const client = await azureClient(hub, { userId: "ann" }, { autoReconnect: false });
const connections = [];
const received = [];
client.on("connected", ({ connectionId }) => connections.push(connectionId));
client.on("group-message", ({ message }) => received.push(message.data));
client.on("disconnected", ({ message }) => {
  console.error("the connection ended:", message);
  process.exit(1);
});
await client.start();
await client.joinGroup("steady");

let running = true;

// A publish that failed may have been delivered or not, so it is never repeated.
const acknowledged = [];
async function publishing() {
  for (let n = 1; running; n++) {
    await publish(hub, "steady", String(n)).then(() => acknowledged.push(n), () => {});
    await sleep(5);
  }
}

const groups = ["a", "b", "c", "d", "e"];
const held = new Set();
let changes = 0;
async function wandering(group) {
  while (running) {
    const change = held.has(group) ? () => client.leaveGroup(group) : () => client.joinGroup(group);
    await until(`a change of ${group}`, () => change().catch(() => false));
    if (!held.delete(group)) held.add(group);
    changes++;
    await sleep(Math.random() * 20);
  }
}

const workers = [publishing(), ...groups.map(wandering)];
for (let round = 0; running; round++) {
  const [messagesBefore, changesBefore] = [acknowledged.length, changes];
  await until("more messages and changes", () => received.includes(acknowledged[messagesBefore + 20]) && changes > changesBefore + 20);
  report(`flowing ${round}`);
  running = (await told()) !== "done";
}
await Promise.all(workers);

for (const group of [...groups, "steady"]) {
  await azureService(hub).group(group).sendToAll(group);
}
await until("the last message", () => received.includes("steady"));

const numbers = received.filter(Number.isInteger);
assert.equal(new Set(numbers).size, numbers.length, "a message came twice");
assert.deepEqual(numbers.filter((n) => acknowledged.includes(n)), acknowledged);
assert.deepEqual(received.filter((data) => groups.includes(data)), groups.filter((group) => held.has(group)));
assert.equal(connections.length, 1);
finish();
