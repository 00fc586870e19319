// An operator on the first node adds an app, and takes it through its life while pusher-js is on the other two.
import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { hubs, params, publish, pusherClient, pusherServer, pusherSubscribe, until } from "#harness";
import { control, inspectBoth, open, page, press, region, run, see, signInWith, tabTo } from "./browser.js";

const [first, second, third] = hubs;
const { markup } = params;
const dialog = page.getByRole("dialog");
const shown = (label) => page.locator(`[data-credential="${label}"]`).textContent();
const credentials = async () => ({
  name: "shop", appId: await shown("App id"), key: await shown("Key"), secret: await shown("Secret"), accessKey: await shown("Access key"),
});

/** Reads or writes the hub on another node, as a colleague would. */
async function stored(block) {
  const init = { headers: { authorization: `Bearer ${params.key}` }, ...(block && { method: "PUT", body: JSON.stringify(block) }) };
  const response = await fetch(`${params.otherAdmin}api/v1/hubs/shop`, init);
  const body = await response.json();
  assert.equal(response.status, 200, body.error);
  return body;
}

/** Waits until a node takes these Pusher credentials, or no longer does. */
const accepts = (hub, wanted = true) => until(`the key ${hub.key} to be ${wanted ? "accepted" : "refused"}`,
  () => pusherServer(hub).trigger("probe", "probe", {}).then(() => wanted, (error) => !wanted && error.status >= 400));
const opens = (hub, wanted = true) => until(`the access key to be ${wanted ? "accepted" : "refused"}`,
  () => publish(hub, "probe", "1").then(() => wanted, (error) => !wanted && /401/.test(error.message)));

async function mistakeAt(label, pattern) {
  const invalid = control(label).and(page.locator("[aria-invalid=true]"));
  assert.match(await page.locator(`#${await invalid.getAttribute("aria-describedby")}`).textContent(), pattern);
}

async function change(button, done, within = page) {
  await press(button, within);
  await press(button, dialog);
  await see(done);
}

let app, client;

async function create() {
  await open("Hubs");
  await open("New hub");
  await control("Hub name").fill(markup);
  await page.keyboard.press("Enter");
  await mistakeAt("Hub name", /starts with a letter/);

  await control("Hub name").fill("Shop");
  await control("Key of Pusher").fill(first.key);
  await control("Connections").fill("many");
  await control("Publishes per second").fill("500");
  await page.getByLabel("Server-sent events").check();
  await press("Add a topic rule");
  await page.keyboard.type("orders");
  await control("Public of topic rule 1").check();
  await press("Add a history rule");
  await page.keyboard.type("orders");
  await control("Kept for of history rule 1").fill(markup);
  await press("Create hub");
  await mistakeAt("Connections", /number/);
  await mistakeAt("Kept for of history rule 1", /duration/);
  assert.equal(await page.evaluate(() => document.activeElement.getAttribute("aria-invalid")), "true");
  await inspectBoth("hub-new");
  await control("Connections").fill("2");
  await control("Kept for of history rule 1").fill("1h");
  await press("Create hub");
  await mistakeAt("Key of Pusher", /already used by the hub "listed"/);
  await control("Key of Pusher").fill("");
  await tabTo("Create hub");
  await page.keyboard.press("Enter");
  await see("The hub was created");
  app = await credentials();
}

async function connect() {
  await accepts({ ...second, ...app });
  await accepts({ ...third, ...app });
  client = pusherClient({ ...third, ...app });
  const channel = await pusherSubscribe(client, "private-orders");
  const arrived = new Promise((resolve) => channel.bind("paid", resolve));
  await pusherServer({ ...second, ...app }).trigger("private-orders", "paid", { order: 7 });
  assert.deepEqual(await arrived, { order: 7 });
  await see("1 of 2", region("Use of quotas"));
  await inspectBoth("hub-created");

  // The snippets run as they are.
  const require = createRequire(import.meta.url);
  async function runSnippet(title, sdk) {
    await control("Snippet").selectOption(title);
    return new Function("Pusher", `${await region("Connect").locator("pre").textContent()} return pusher;`)(sdk.Pusher ?? sdk);
  }
  const listener = await runSnippet("Client: pusher-js", require("pusher-js"));
  const orders = await pusherSubscribe(listener, "orders");
  const heard = new Promise((resolve) => orders.bind("paid", resolve));
  await (await runSnippet("Server: Pusher for Node", require("pusher"))).trigger("orders", "paid", { order: 8 });
  assert.deepEqual(await heard, { order: 8 });
  await see("Full", region("Use of quotas"));
  listener.disconnect();

  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await press("Copy secret");
  await see("Copied");
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), app.secret);
  await page.reload();
  assert.deepEqual(await credentials(), { ...app, secret: "********", accessKey: "********" });
}

async function edit() {
  await press("Edit as JSON");
  const block = JSON.parse(await control("Settings as JSON").inputValue());
  await control("Settings as JSON").fill(JSON.stringify({ ...block, pusher: { ...block.pusher, client_event: true } }));
  await press("Save");
  await see(/did you mean "client_events"/);
  await inspectBoth("hub-json");
  const webhooks = ["first", "second"].map((name) => ({ url: `http://127.0.0.1:1/${name}?t=hidden`, events: ["cache_miss"], headers: { "X-Tenant": name } }));
  Object.assign(block, { resume_window: "45s", topics: [...block.topics, { match: markup, public: true }] });
  Object.assign(block.pusher, { cache_ttl: "5m", webhooks });
  block.limits.resume_bytes = "1MiB";
  await control("Settings as JSON").fill(JSON.stringify(block));
  await press("Save");
  await see("The settings were saved");

  // The form has no field for several of those keys, and keeps them.
  const expected = await stored();
  await see("limits.resume_bytes");
  await inspectBoth("hub-settings");
  await control("Clients may send events of Pusher").check();
  await control("Connections").fill("");
  await press("Remove webhook 1");
  await Promise.all([page.waitForResponse((response) => response.request().method() === "PUT" && response.ok()), press("Save")]);
  expected.pusher.client_events = true;
  expected.pusher.webhooks.shift();
  delete expected.limits.connections;
  assert.deepEqual(await stored(), expected);

  expected.pusher.client_events = "Yes";
  await stored({ ...expected, resume_window: "40s" });
  await see(", no limit", region("Use of quotas"));
  await control("Connections").fill("9");
  await press("Save");
  await see("Someone changed or deleted this hub");
  await inspectBoth("hub-conflict");
  assert.deepEqual(await stored(), { ...expected, resume_window: "40s" });
  await press("Load it again");
  await until("the stored settings", async () => await control("Connections").inputValue() === "");
  assert.ok(await control("Clients may send events of Pusher").isChecked());
}

async function rotate() {
  await change("Rotate key and secret", "The key and secret were rotated");
  const { key, secret } = await credentials();
  await change("Rotate access key", "The access key was rotated");
  const next = { ...app, key, secret, accessKey: await shown("Access key") };
  await inspectBoth("hub-rotated");
  for (const each of [next, app]) {
    await accepts({ ...third, ...each });
    await opens({ ...third, ...each });
  }
  await pusherSubscribe(client, "private-during-the-overlap");

  await change("End the overlap", "The old Pusher keys were withdrawn", page.getByRole("group", { name: "Pusher app" }));
  await change("End the overlap", "The old access keys were withdrawn");
  await accepts({ ...third, ...app }, false);
  await opens({ ...third, ...app }, false);
  await accepts({ ...third, ...next });
  await opens({ ...third, ...next });
  client.disconnect();
  app = next;
}

async function remove() {
  client = pusherClient({ ...third, ...app });
  await pusherSubscribe(client, "orders");
  await press("Delete this hub…");
  await page.keyboard.type("sho");
  assert.ok(await dialog.getByRole("button", { name: "Delete" }).isDisabled());
  await inspectBoth("hub-delete");
  await page.keyboard.type("p");
  await page.keyboard.press("Enter");
  await until("the client to be closed", () => client.connection.state !== "connected");
  client.disconnect();

  await open("listed");
  await open("Settings");
  await see("This hub is read-only here");
  assert.equal(await page.getByRole("button", { name: /Save|Rotate|Delete|Add/ }).count(), 0);
  assert.ok(!(await page.content()).includes(first.secret));
  await inspectBoth("hub-of-the-file");
}

await run(async () => {
  await signInWith(params.key);
  for (const step of [create, connect, edit, rotate, remove]) await step();
});
