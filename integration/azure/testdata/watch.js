import assert from "node:assert/strict";
import { until } from "#harness";

/** Starts an Azure client, and resolves to it once it is connected, with a record of all it hears. */
export async function watch(client) {
  const seen = { client, ids: [], messages: [], disconnections: [] };
  client.on("connected", ({ connectionId, userId }) => {
    seen.ids.push(connectionId);
    Object.assign(seen, { id: connectionId, userId });
  });
  client.on("disconnected", ({ message }) => seen.disconnections.push(message?.message));
  client.on("group-message", ({ message }) => seen.messages.push(message));
  client.on("server-message", ({ message }) => seen.messages.push(message));

  /** Takes the next messages, which must carry exactly these data. */
  seen.expect = async (...data) => {
    await until(`the messages ${JSON.stringify(data).slice(0, 80)}`, () => seen.messages.length >= data.length);
    const messages = seen.messages.splice(0, data.length);
    assert.deepEqual(
      messages.map((message) => message.data),
      data,
    );
    return messages;
  };
  await client.start();
  await until("connected", () => seen.id);
  return seen;
}

/** Options for a client that reports a failure at once. */
export const once = () => ({ autoReconnect: false, messageRetryOptions: { maxRetries: 0 } });
