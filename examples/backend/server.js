// A backend for the hub "chat", on Azure's own handler library. It prints each event as a line of
// JSON, refuses a client whose URL has the query parameter "refuse", and echoes user events.
//
//   ACCESS_KEY  one of the gateway's access keys
//   PUBLIC_URL  the gateway's public_url (default http://localhost:8080)
//   HOST, PORT  where to listen (default 127.0.0.1 and 3000)
import { createHmac, timingSafeEqual } from "node:crypto";

import { WebPubSubEventHandler } from "@azure/web-pubsub-express";
import express from "express";

const {
  ACCESS_KEY: accessKey = "",
  PUBLIC_URL: publicUrl = "http://localhost:8080",
  HOST: host = "127.0.0.1",
  PORT: port = "3000",
} = process.env;
if (!accessKey) {
  console.error("set ACCESS_KEY to one of the gateway's access keys");
  process.exit(1);
}

/** @param {object} fields */
function print(fields) {
  console.log(JSON.stringify(fields));
}

/**
 * Azure's library does not check the signature, so without this anyone could post events.
 * @type {express.RequestHandler}
 */
function requireSignature(request, response, next) {
  const digest = createHmac("sha256", accessKey).update(request.get("ce-connectionId") ?? "").digest("hex");
  const expected = Buffer.from(`sha256=${digest}`);
  const signatures = (request.get("ce-signature") ?? "").split(",").map((text) => Buffer.from(text));
  if (signatures.some((given) => given.length === expected.length && timingSafeEqual(given, expected))) {
    next();
  } else {
    response.status(401).type("text").send("ce-signature does not match ACCESS_KEY");
  }
}

/**
 * Prints from the headers, because the library does not pass on ce-protocol and ce-topic.
 * @type {express.RequestHandler}
 */
function printEvent(request, _response, next) {
  const names = ["type", "id", "protocol", "connectionId", "userId", "topic"];
  print(Object.fromEntries(names.map((name) => [name, request.get(`ce-${name}`)])));
  next();
}

const handler = new WebPubSubEventHandler("chat", {
  path: "/events/chat/",
  allowedEndpoints: [publicUrl],
  handleConnect(request, response) {
    if (request.queries?.refuse) {
      response.fail(401, "the backend refused this client");
    } else {
      response.success();
    }
  },
  onDisconnected(request) {
    print({ connectionId: request.context.connectionId, reason: request.reason });
  },
  handleUserEvent(request, response) {
    print({ connectionId: request.context.connectionId, data: request.data });
    response.success(JSON.stringify({ event: request.context.eventName, echo: request.data }), "json");
  },
});

const app = express();
app.post("/events/*", requireSignature, printEvent);
app.use(handler.getMiddleware());
const server = app.listen(Number(port), host, () => print({ listening: server.address() }));
