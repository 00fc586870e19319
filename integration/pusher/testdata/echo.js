// Laravel Echo as a Reverb app sets it up, behind a path prefix, with clients on both nodes.
import assert from "node:assert/strict";
import { createRequire } from "node:module";
import Echo from "laravel-echo";
import { finish, hubs, pusherOptions, pusherServer, until } from "#harness";

const sdk = createRequire(import.meta.url)("pusher-js");
const [a, b] = hubs;
const server = pusherServer(a);
const connect = (hub, options) =>
  new Echo({
    broadcaster: "reverb",
    key: hub.key,
    Pusher: sdk.Pusher ?? sdk,
    wsPath: "/realtime",
    withoutInterceptors: true,
    ...pusherOptions(hub, options),
  });
const on = (register) => new Promise((resolve) => register(resolve));

const ann = connect(a, { member: { user_id: 1, user_info: { name: "Ann" } } });
const bob = connect(b, { member: { user_id: "2", user_info: { name: "Bob" } } });

const annsChat = ann.join("chat");
assert.deepEqual(await on((done) => annsChat.here(done)), [{ name: "Ann" }]);
const joining = on((done) => annsChat.joining(done));
const bobsChat = bob.join("chat");
assert.deepEqual(await on((done) => bobsChat.here(done)), [{ name: "Ann" }, { name: "Bob" }]);
assert.deepEqual(await joining, { name: "Bob" });

const whisper = on((done) => annsChat.listenForWhisper("typing", done));
bobsChat.whisper("typing", { name: "Bob" });
assert.deepEqual(await whisper, { name: "Bob" });

// broadcast(...)->toOthers(), and then a broadcast to all.
const shipped = { ann: [], bob: [] };
for (const [name, echo] of Object.entries({ ann, bob })) {
  const orders = echo.private("orders.1").listen("OrderShipped", (event) => shipped[name].push(event.id));
  await on((done) => orders.subscribed(done));
}
await server.trigger("private-orders.1", "App\\Events\\OrderShipped", { id: 1 }, { socket_id: bob.socketId() });
await server.trigger("private-orders.1", "App\\Events\\OrderShipped", { id: 2 });
await until("both broadcasts", () => shipped.ann.includes(2) && shipped.bob.includes(2));
assert.deepEqual(shipped, { ann: [1, 2], bob: [2] });

const leaving = on((done) => annsChat.leaving(done));
bob.leave("chat");
assert.deepEqual(await leaving, { name: "Bob" });

const forger = connect(b, { server: pusherServer(b, { secret: "wrong" }) });
assert.equal((await on((done) => forger.private("orders.1").error(done))).status, 401);

finish();
