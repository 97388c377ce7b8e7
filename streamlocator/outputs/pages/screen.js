"use strict";
// Keeps the dispatcher's screen up to date, and works it from the keyboard.
// It asks often instead of holding a connection: a browser has only six to a host, and proxies cut idle ones.
const ASK_EVERY_MS = 250, ANSWER_MS = 5000, STALE_MS = 3000, REACTION_MS = 600;
const byId = id => document.getElementById(id);
const rows = () => [...document.querySelectorAll("table.incidents tbody tr")];
const waitingIds = () => [...document.querySelectorAll("tr.unacknowledged a")].map(link => link.id);
const drawn = {};
let version = byId("top").dataset.version, heardAt = performance.now(), arrivedAt = -Infinity, pressing = false;

function show(html) {
  const parts = new DOMParser().parseFromString(html, "text/html"), known = waitingIds();
  const focused = document.activeElement, row = focused.closest("tr");
  const anchor = row?.querySelector("a")?.id, place = rows().indexOf(row), wasWaiting = known.includes(anchor);
  version = parts.getElementById("top").dataset.version;
  for (const id of ["top", "rest"]) {
    const part = parts.getElementById(id).innerHTML;
    if (part !== drawn[id]) byId(id).innerHTML = drawn[id] = part;
  }
  document.title = `${document.querySelector("h1").textContent} · streamlocator`;
  const fresh = waitingIds().filter(id => !known.includes(id)).map(id => byId(id).textContent);
  if (fresh.length) {
    byId("announcement").textContent = `New incident on ${fresh.join(", ")}`;
    if (known.length && !known.includes(waitingIds()[0])) arrivedAt = performance.now();
  }
  if (focused.isConnected) return;
  // The focus stays with its incident. Once that is acknowledged, it goes to the link of the next in its place.
  const done = wasWaiting && !waitingIds().includes(anchor);
  const same = byId(focused.id) ?? byId(anchor) ?? [...document.links].find(link => link.href === focused.href);
  (done ? rows()[place]?.querySelector("a") : same)?.focus({preventScroll: true});
}

async function refresh() {
  const query = new URLSearchParams({q: byId("filter").value, seen: version});
  try {
    const response = await fetch(`screen?${query}`, {signal: AbortSignal.timeout(ANSWER_MS)});
    if (response.status === 401) location.reload();
    if (!response.ok) throw new Error(response.statusText);
    const html = await response.text();
    // A row must not move between the press of a button and its release.
    if (html && !pressing && query.get("q") === byId("filter").value) show(html);
    heardAt = performance.now();
    byId("contact").hidden = true;
  } catch {
    byId("contact").hidden = performance.now() - heardAt < STALE_MS;
  }
}

// Returns the reason if it fails.
async function acknowledge(form, button) {
  if ((pressing || button.name === "all") && performance.now() - arrivedAt < REACTION_MS) {
    return "A new incident has just moved the rows. Look again.";
  }
  const body = new URLSearchParams(new FormData(form));
  body.set(button.name, button.value);
  try {
    const response = await fetch(form.getAttribute("action"), {method: "POST", body, redirect: "manual"});
    return response.type === "opaqueredirect" ? "" : await response.text();
  } catch {
    return "The service does not answer.";
  }
}

byId("rest").addEventListener("submit", async event => {
  event.preventDefault();
  const refusal = await acknowledge(event.target, event.submitter);
  byId("refusal").textContent = `Not acknowledged. ${refusal}`;
  byId("refusal").hidden = !refusal;
});
byId("filter").form.addEventListener("submit", event => {
  event.preventDefault();
  byId("filter").blur();
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(event.target))}`);
});
addEventListener("pointerdown", () => {
  pressing = true;
  setTimeout(() => { pressing = false; }, 400);
});
addEventListener("keydown", event => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input")) return;
  const row = event.target.closest("tr"), step = {j: 1, k: -1}[event.key];
  if (step) rows()[Math.max(rows().indexOf(row) + step, 0)]?.querySelector("a").focus();
  else if (event.key === "a" && !event.repeat) row?.querySelector("button")?.click();
  else if (event.key === "/") byId("filter").focus();
  else return;
  event.preventDefault();
});
(async () => {
  for (;;) {
    await new Promise(resume => setTimeout(resume, ASK_EVERY_MS));
    await refresh();
  }
})();
