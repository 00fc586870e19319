// Reads and writes a hub's block, which is its part of the configuration, through /api/v1/hubs.

import { call } from "../api.js";

/**
 * @typedef {Record<string, any>} Block
 * @typedef {{name: string, block: Block, etag: string, fromFile: boolean, warning: string}} Stored
 */

/** @param {string} hub */
const pathOf = (hub) => `v1/hubs/${encodeURIComponent(hub)}`;

/** Keeps the digits of a long number, such as an app id, which JSON.parse would round. @param {string} text */
export function parseBlock(text) {
  /** @param {string} _ @param {unknown} value @param {{source: string}} [context] */
  const exact = (_, value, context) => (Number.isInteger(value) && !Number.isSafeInteger(value) ? (context?.source ?? value) : value);
  const block = JSON.parse(text, exact);
  if (!isObject(block)) throw new Error("a hub's settings are one JSON object");
  return block;
}

/** @param {unknown} value @returns {value is Block} */
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** A lone value stands for a list of one. @param {unknown} value @returns {any[]} */
export const asList = (value) => (value === undefined || value === null ? [] : [value].flat());

/** A switch is stored as it was written, in any of the configuration's forms. @param {unknown} value */
export const isOn = (value) => /^(true|yes|on|1)$/i.test(String(value));

/** @param {unknown} text */
export const isMasked = (text) => String(text).includes("********");

/** @param {string} name @param {Response} response @returns {Promise<Stored>} */
async function stored(name, response) {
  const { headers } = response;
  return {
    name: name.toLowerCase(), block: parseBlock(await response.text()), etag: headers.get("ETag") ?? "",
    fromFile: headers.get("Manifold-Source") === "file", warning: /"(.*)"/.exec(headers.get("Warning") ?? "")?.[1] ?? "",
  };
}

/** @param {string} name @param {AbortSignal} signal */
export async function readHub(name, signal) {
  return stored(name, await call(pathOf(name), {}, { signal }));
}

/**
 * Empty credentials are generated, and only this reply has them unmasked.
 * @param {string} name @param {string} json @param {string} etag of the version to replace, or empty to create the hub
 */
export async function writeHub(name, json, etag) {
  const headers = { "Content-Type": "application/json", [etag ? "If-Match" : "If-None-Match"]: etag || "*" };
  return stored(name, await call(pathOf(name), { generate: "true" }, { method: "PUT", headers, body: json }));
}

/** @param {Stored} hub */
export async function deleteHub({ name, etag }) {
  await call(pathOf(name), {}, { method: "DELETE", headers: { "If-Match": etag } });
}
