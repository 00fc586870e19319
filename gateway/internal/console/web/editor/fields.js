// The form's fields. Each changes only its own key of the block, and only when it is edited, so no other key is lost.

import { field, fill, h, input } from "../dom.js";
import { protocols } from "../protocols.js";
import { protocolKeys, sections } from "./keys.js";
import { asList, isObject, isOn } from "./store.js";

/**
 * @import { Child } from "../dom.js"
 * @import { Key } from "./keys.js"
 * @import { Block } from "./store.js"
 */

/** @param {Block} object @param {string} path */
const read = (object, path) => path.split(".").reduce((inner, key) => inner?.[key], object);

/** @param {Block} object @param {string} path @param {unknown} value undefined removes the key */
function write(object, path, value) {
  const [key = "", ...rest] = path.split(".");
  if (rest.length > 0) {
    const inner = isObject(object[key]) ? object[key] : {};
    write(inner, rest.join("."), value);
    value = Object.keys(inner).length > 0 ? inner : undefined;
  }
  if (value === undefined) delete object[key];
  else object[key] = value;
}

/** Marks the element beside which the mistakes at or under a path are shown. @param {string} path @param {string} classes @param {Child[]} children */
export const place = (path, classes, ...children) => h("div", { class: classes, "data-path": path }, ...children);

/** @param {Block} object @param {Key} key @param {string} path @param {string} owner tells apart the fields of one name */
function control(object, key, path, owner) {
  const value = read(object, key.path);
  const label = owner ? `${key.label} of ${owner}` : key.label;
  if (key.kind === "flag") {
    const box = h("input", { type: "checkbox", checked: isOn(value), "aria-label": label });
    box.addEventListener("change", () => write(object, key.path, box.checked || undefined));
    return place(path, "flag", h("label", { class: "row tight" }, box, key.label));
  }
  const box = input({ value: asList(value).join(" "), placeholder: key.hint });
  box.addEventListener("input", () => {
    const text = box.value.trim();
    // What is no number is sent as it is, so that the gateway says what is wrong with it.
    const typed = key.kind === "words" ? text.split(/[\s,]+/).filter(Boolean) : key.kind === "number" && /^-?\d{1,15}$/.test(text) ? Number(text) : text;
    write(object, key.path, text ? typed : undefined);
  });
  const element = place(path, key.path === "url" ? "entry url" : "entry", field(key.label, box));
  box.setAttribute("aria-label", label);
  return element;
}

/** @param {Block} object @param {Key} key @param {string} path */
function rows(object, { path: name, label, noun, keys = [] }, path) {
  const list = place(path, "rows");
  /** @param {unknown[]} items */
  function change(items) {
    write(object, name, items.length > 0 ? items : undefined);
    draw();
    list.dispatchEvent(new Event("change", { bubbles: true }));
  }
  const add = h("button", { type: "button", class: "small" }, `Add a ${noun}`);
  add.addEventListener("click", () => {
    change([...asList(object[name]), {}]);
    [...list.querySelectorAll(".item")].at(-1)?.querySelector("input")?.focus();
  });
  function draw() {
    const items = asList(object[name]);
    fill(list, label && h("h3", {}, label), ...items.map((item, i) => {
      const owner = `${noun} ${i + 1}`;
      const remove = () => {
        change(items.toSpliced(i, 1));
        add.focus();
      };
      return place(`${path}[${i}]`, "item",
        ...(isObject(item) ? keys.map((key) => control(item, key, `${path}[${i}].${key.path}`, owner)) : [h("code", { class: "entry" }, JSON.stringify(item))]),
        h("button", { type: "button", class: "small", "aria-label": `Remove ${owner}`, click: remove }, "Remove"),
        isObject(item) && others(item, keys.map((key) => key.path)));
    }), h("div", {}, add));
  }
  draw();
  return list;
}

/** Names the keys that have no field. @param {Block} object @param {string[]} known */
function others(object, known) {
  const paths = Object.entries(object).flatMap(([key, value]) =>
    (isObject(value) && known.some((path) => path.startsWith(`${key}.`)) ? Object.keys(value).map((inner) => `${key}.${inner}`) : [key]));
  const unknown = paths.filter((path) => !known.includes(path));
  return unknown.length > 0 && h("small", { class: "muted others" }, "Also set, and kept: ", h("bdi", { class: "name" }, unknown.join(", ")), ". Edit as JSON to change.");
}

/** @param {Block} object @param {Key[]} keys @param {string} prefix @param {string} owner */
function group(object, keys, prefix, owner) {
  const of = (/** @type {(kind: Key["kind"]) => boolean} */ wanted) => keys.filter(({ kind }) => wanted(kind));
  const line = (/** @type {string} */ classes, /** @type {Key[]} */ some) =>
    some.length > 0 && h("div", { class: classes }, ...some.map((key) => control(object, key, prefix + key.path, owner)));
  return [
    line("entries", of((kind) => kind !== "flag" && kind !== "rows")), line("row", of((kind) => kind === "flag")),
    ...of((kind) => kind === "rows").map((key) => rows(object, key, prefix + key.path)),
  ];
}

/** @param {Block} block @param {{name: string, label: string, title: string}} protocol */
function protocolPart(block, { name, label, title }) {
  // A protocol that is switched off and on again has its settings back.
  const settings = isObject(block[name]) ? block[name] : {};
  if (block[name] === null) block[name] = settings;
  const keys = protocolKeys[name] ?? [];
  const served = h("input", { type: "checkbox", checked: name in block });
  const body = h("div", { class: "stack inset", hidden: !served.checked },
    ...group(settings, keys, `${name}.`, label), others(settings, [...keys.map((key) => key.path), "extra_keys"]));
  served.addEventListener("change", () => {
    write(block, name, served.checked ? settings : undefined);
    body.hidden = !served.checked;
  });
  return place(name, "stack", h("label", { class: "row tight" }, served, h("b", {}, title)), body);
}

/** @param {string} title @param {string} about @param {Child[]} children */
export function part(title, about, ...children) {
  return h("div", { class: "part", role: "group", "aria-label": title },
    h("div", {}, h("h3", {}, title), h("small", { class: "muted" }, about)), h("div", { class: "stack" }, ...children));
}

/** Returns the parts of the form, which edit the block in place. @param {Block} block */
export function fields(block) {
  const served = protocols.filter(({ clients }) => clients);
  const rest = others(block, ["access_keys", ...served.map(({ name }) => name), ...sections.flatMap(({ keys }) => keys.map((key) => key.path))]);
  return [
    part("Protocols", "What its clients speak.", ...served.map((protocol) => protocolPart(block, protocol))),
    ...sections.map(({ title, about, keys }) => part(title, about, ...group(block, keys, "", ""))),
    rest && part("Other keys", "", rest),
  ];
}
