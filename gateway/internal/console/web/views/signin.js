import { ApiError, signIn } from "../api.js";
import { field, fill, form, h, input, problem } from "../dom.js";

/** @param {HTMLElement} root @param {unknown} error why the console cannot be opened, if it is not for want of a key
 * @param {() => void} entered */
export function signInPage(root, error, entered) {
  const key = input({ type: "password", required: true, autocomplete: "current-password" });
  const outcome = h("div", {}, Boolean(error) && problem(error));
  const submit = () => signIn(key.value.trim()).then(entered, (failure) => {
    fill(outcome, problem(failure instanceof ApiError && failure.status === 401 ? "that is not one of this gateway's access keys" : failure));
    key.select();
  });
  fill(root, h("main", { class: "signin" }, form("card padded stack", submit,
    h("h1", { class: "brand" }, h("img", { src: "icon.svg", alt: "" }), "Manifold"),
    h("p", { class: "muted" }, "Enter one of the ", h("code", {}, "access_keys"), " in the gateway's configuration. This page does not keep it."),
    field("Access key", key), outcome, h("button", { class: "primary" }, "Sign in"))));
  key.focus();
}
