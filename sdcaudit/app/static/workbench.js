// The server draws every page. This sends the forms, and draws the page again whenever the server has news.
"use strict";

const byId = (id) => document.getElementById(id);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// Requests that change or draw the page go one at a time, so that each sees what the last one did.
let queue = new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));
let waiting = 0;
function inTurn(work) {
  waiting += 1;
  document.documentElement.dataset.busy = "";
  queue = queue.then(work).catch(showOffline).finally(() => {
    if (--waiting === 0) delete document.documentElement.dataset.busy;
  });
  return queue;
}

function showOffline() {
  byId("offline").hidden = false;
}

async function redraw() {
  const response = await fetch(location.href);
  if (response.status === 500) return location.reload(); // That shows what went wrong.
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const [running, focused] = [byId("running")?.querySelector("b").textContent, document.activeElement];
  if (page.body.dataset.revision !== document.body.dataset.revision) clearErrors();
  page.getElementById("announcer").textContent = byId("announcer").textContent;
  document.title = page.title;
  morph(document.body, page.body);
  if (!focused.isConnected) byId("main").focus({ preventScroll: true });
  if (running && !byId("running")) byId("announcer").textContent = `${running}: ended.`;
}

function clearErrors() {
  for (const error of document.querySelectorAll(".error")) {
    const form = error.closest("form");
    error.remove();
    for (const control of form.querySelectorAll("[aria-invalid]")) {
      control.removeAttribute("aria-invalid");
      control.removeAttribute("aria-errormessage");
    }
    if (form.hasAttribute("data-on-change")) form.reset();
  }
}

function showError(form, { cause, remedy }) {
  const error = Object.assign(document.createElement("p"), { className: "error", id: "error", role: "alert" });
  error.dataset.keep = "";
  error.append(Object.assign(document.createElement("b"), { textContent: cause }), ` ${remedy}`);
  (form.isConnected ? form : byId("undo")).append(error);
  if (form.hasAttribute("data-on-change")) {
    const control = form.querySelector("input:not([type=hidden]), select, textarea");
    control.setAttribute("aria-invalid", "true");
    control.setAttribute("aria-errormessage", "error");
  }
  error.scrollIntoView({ block: "nearest" });
}

function send(form, submitter, extra = {}) {
  const body = new URLSearchParams([...new FormData(form, submitter), ...Object.entries(extra)]);
  const action = submitter?.getAttribute("formaction") ?? form.getAttribute("action");
  return inTurn(async () => {
    body.set("revision", document.body.dataset.revision);
    // With keepalive, a change is still saved when leaving its field also leaves the page.
    const response = await fetch(action, { method: "POST", body, keepalive: body.toString().length < 30000 });
    const answer = await response.json();
    if (answer.go) return location.assign(answer.go);
    for (const error of document.querySelectorAll(".error")) if (form.contains(error)) error.remove();
    clearErrors();
    await redraw();
    if (!response.ok) return showError(form, answer);
    for (const control of form.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
    if (!form.hasAttribute("data-on-change")) form.reset();
    byId("announcer").textContent = byId("last-change")?.textContent ?? "";
  });
}

let typing;
function filter(form) {
  clearTimeout(typing);
  typing = setTimeout(() => {
    history.replaceState(null, "", `${form.getAttribute("action")}?${new URLSearchParams(new FormData(form))}`);
    inTurn(redraw);
  }, 150);
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.hasAttribute("data-live")) event.preventDefault();
  if (form.getAttribute("method") !== "post") return;
  event.preventDefault();
  if (!form.hasAttribute("data-on-change")) send(form, event.submitter);
});
document.addEventListener("change", ({ target: { form } }) => form?.hasAttribute("data-on-change") && send(form));
document.addEventListener("input", ({ target: { form } }) => form?.hasAttribute("data-live") && filter(form));
document.addEventListener("click", ({ target }) => {
  if (target.dataset?.limit) send(target.closest("form"), null, { limit: target.dataset.limit });
});
document.addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("textarea, input:not([type=checkbox], [type=radio])");
  const key = event.key?.toLowerCase();
  if (!(event.ctrlKey || event.metaKey) || isTyping || !["y", "z"].includes(key)) return;
  event.preventDefault();
  byId(key === "y" || event.shiftKey ? "redo-button" : "undo-button")?.click();
});

async function followNews() {
  for (;;) {
    try {
      const news = await (await fetch(`/news?since=${document.body.dataset.changes}`)).json();
      await queue;
      if (news.changes > Number(document.body.dataset.changes) || !byId("offline").hidden) await inTurn(redraw);
      if (byId("stage") && news.stage) [byId("share").value, byId("stage").textContent] = [news.share, news.stage];
      if (!byId("offline").hidden) await pause(2000);
    } catch {
      await pause(500); // Leaving the page also ends a request.
      showOffline();
      await pause(2000);
    }
    // A browser has few connections to one server, so a tab that is out of sight holds none.
    while (document.hidden) await pause(300);
  }
}

if (new URLSearchParams(location.search).has("token")) history.replaceState(null, "", location.pathname);
queue.then(followNews);
