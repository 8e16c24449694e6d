// Who is logged in, and the form for it.

import {redraw} from "./address.js";
import {$, button, element, show} from "./dom.js";
import {ask, send} from "./server.js";
import {plain, sentence} from "./words.js";

export let session = null;

export async function renewSession() {
  session = await ask("session");
  const {who, role, has_users} = session;
  const name = who && element("span", {class: "quiet who"}, plain(who, 40), role === "viewer" && " (viewer)");
  show($("session"), name, has_users && button(who ? "Log out" : "Log in", who ? logOut : openLogin));
}

export function openLogin() {
  $("login-error").textContent = "";
  if (!$("login").open) $("login").showModal();
}

async function logOut() {
  // Reloading also clears what was shown.
  await send("logout").then(() => location.reload(), redraw);
}

$("login-cancel").onclick = () => $("login").close();
$("login").addEventListener("close", () => ($("password").value = ""));
$("login-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  $("login-error").textContent = "";
  try {
    await send("login", {name: $("name").value, password: $("password").value});
    await renewSession();
    $("login").close();
    show($("refusal"));
    redraw();
  } catch (error) {
    $("login-error").textContent = sentence(error.message);
    $("password").select();
  }
});
