import { post } from "../api.js";
import { field, fill, form, h, heading, input, name, problem, select } from "../dom.js";
import { moment } from "../format.js";
import { hubPicker } from "./hubs.js";

/** @import { View } from "../app.js" */

/** Whom each kind of target reaches. @type {Record<string, string>} */
const audiences = {
  topic: "Reaches the topic's subscribers of every protocol. Pusher clients get the event “message” unless you name one.",
  user: "Reaches the user's Azure connections, and Pusher connections signed in as that user.",
  connection: "Reaches that connection, if it is an Azure client.",
  hub: "Reaches every Azure client of the hub.",
};

/** @param {View} view */
export async function publish(view) {
  const { root, params } = view;
  const title = heading("Publish", "Send a message as your server would. Real clients receive it.");
  const picker = await hubPicker(view, title);
  if (!picker) return;
  const hub = picker.control;
  const target = select([["topic", "Topic"], ["user", "User"], ["connection", "Connection"], ["hub", "Whole hub"]], params.get("target"));
  const targetName = input({ required: true, value: params.get("name") ?? "" });
  const event = input({ placeholder: "Optional" });
  const type = select([["json", "JSON"], ["text", "Text"], ["binary", "Binary, in base64"]]);
  const data = h("textarea", { rows: 8, spellcheck: "false" }, '{"text": "Hello"}');
  const audience = h("p", { class: "muted" });
  const button = h("button", { class: "primary" }, "Publish");
  const outcome = h("div", { role: "status" });

  function explain() {
    targetName.disabled = target.value === "hub";
    fill(audience, audiences[target.value]);
  }

  async function submit() {
    const request = { hub: hub.value, target: target.value, name: targetName.value, event: event.value, type: type.value, data: data.value };
    button.disabled = true;
    try {
      await post("publish", request);
      fill(outcome, h("p", { class: "notice good" }, `Published to the ${request.target} `,
        name(request.target === "hub" ? request.hub : request.name), ` at ${moment(Date.now())}.`));
    } catch (error) {
      fill(outcome, problem(error));
    }
    button.disabled = false;
  }

  target.addEventListener("change", explain);
  explain();
  fill(root, title, form("card padded stack narrow", submit,
    h("div", { class: "row controls" }, field("Hub", hub), field("To", target), field("Name", targetName, "wide")),
    audience,
    h("div", { class: "row controls" }, field("Type", type), field("Event", event, "wide")),
    field("Payload", data), h("div", {}, button), outcome));
}
