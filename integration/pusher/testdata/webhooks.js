// The Node SDK's validator, on webhooks as they arrived.
import assert from "node:assert/strict";
import { hubs, params, pusherServer, report } from "#harness";

const server = pusherServer(hubs[0]);
const names = new Set();
for (const request of params.requests) {
  const webhook = server.webhook(request);
  assert.ok(webhook.isValid(), request.rawBody);
  assert.ok(!server.webhook({ ...request, rawBody: `${request.rawBody} ` }).isValid());
  assert.ok(Math.abs(Date.now() - webhook.getTime()) < 300_000);
  for (const event of webhook.getEvents()) names.add(event.name);
}
report("names", [...names].sort().join(" "));
