// The resume script beside what an application does: leaving channels, and throwing from handlers.
import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import Echo from "laravel-echo";
import { azureService, finish, hubs, pusherOptions, pusherServer, until } from "#harness";
import { resumeExactly, resumePath } from "../../../gateway/resume-js/resume.js";

const sdk = createRequire(import.meta.url)("pusher-js");

function start(hub) {
  const options = pusherOptions(hub, { wsPath: resumePath(), enabledTransports: ["ws"] });
  const echo = new Echo({ broadcaster: "reverb", key: hub.key, Pusher: sdk.Pusher ?? sdk, withoutInterceptors: true, ...options });
  const { pusher } = echo.connector;
  const server = pusherServer(hub);
  let log = [];
  resumeExactly(pusher, (channel) => log.push(`gap in ${channel}`));
  return {
    echo,
    pusher,
    note: (entry) => log.push(entry),
    publish: (n) => server.trigger("news-script", "tick", { n }),
    occupied: async () => (await (await server.get({ path: "/channels/news-script" })).json()).occupied,
    join: () =>
      echo
        .channel("news-script")
        .listen(".tick", ({ n }) => log.push(n))
        .on("pusher:resumed", () => log.push("resumed"))
        .subscribed(() => log.push("subscribed")),
    async expect(...entries) {
      await until(entries.join(), () => log.length >= entries.length);
      assert.deepEqual(log, entries);
      log = [];
    },
    // A subscription can be resumed once its node has a receipt for it. It asks again only when it has that.
    async confirmed() {
      let pings = 0;
      const count = ({ event }) => event === "pusher:ping" && pings++;
      pusher.connection.bind("message", count);
      await until("two pings", async () => {
        await this.publish(0);
        await this.expect(0);
        return pings >= 2;
      });
      pusher.connection.unbind("message", count);
    },
  };
}

const app = start(hubs[0]);
app.join();
await app.expect("subscribed");
await app.confirmed();
assert.throws(() => resumeExactly(app.pusher, () => {}), /before the client connects/);

// A handler that throws keeps later handlers from running. The event must count all the same.
process.once("uncaughtException", (error) => assert.equal(error.message, "the application's own"));
app.echo.channel("news-script").listen(".tick", ({ n }) => {
  if (n !== 1) return;
  app.pusher.disconnect();
  throw new Error("the application's own");
});
await app.publish(1);
await app.expect(1);
await app.publish(2);
app.pusher.connect();
await app.expect("resumed", "subscribed", 2);

// A message that expired unseen takes no place in the count, and one that was seen is not repeated.
const azure = azureService(hubs[0]);
const publishFor = (messageTtlSeconds, n) => azure.group("news-script").sendToAll({ n }, { messageTtlSeconds });
app.echo
  .channel("news-script")
  .listen(".message", ({ n }) => app.note(n))
  .listenToAll((_, { n }) => (n === 13 || n === 14) && app.pusher.disconnect());
app.pusher.disconnect();
await publishFor(1, 10);
await publishFor(1, 11);
await app.publish(12);
await app.publish(13);
await publishFor(300, 14);
await app.publish(15);
await sleep(1001);
for (const replay of [[12, 13], [14], [15]]) {
  app.pusher.connect();
  await app.expect("resumed", "subscribed", ...replay);
}

// After a leave, online or offline, the next subscription is a first one: no replay, and no call.
app.echo.leave("news-script");
await until("the leave", async () => !(await app.occupied()));
await app.publish(3);
app.join();
await app.expect("subscribed");
await app.confirmed();

app.pusher.disconnect();
app.echo.leave("news-script");
await app.publish(4);
app.join();
app.pusher.connect();
await app.expect("subscribed");
await app.confirmed();

app.pusher.disconnect();
await app.publish(5);
app.pusher.connect();
await app.expect("resumed", "subscribed", 5);

// A hub that resumes nobody: every reconnect is a gap.
const unresumed = start(hubs[1]);
unresumed.join();
await unresumed.expect("subscribed");
for (let round = 0; round < 2; round++) {
  unresumed.pusher.disconnect();
  unresumed.pusher.connect();
  await unresumed.expect("subscribed", "gap in news-script");
}
finish();
