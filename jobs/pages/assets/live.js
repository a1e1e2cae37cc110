// A live page: its clock, its banner, and keeping it current.

const ASK_EVERY = 15000, PATIENCE = 10000;
const byId = (id) => document.getElementById(id);
let data = JSON.parse(byId("data").textContent), heardAt = Date.now();

function showPulse({ last, health }) {
  const results = last ? ` The last tick was at ${moment(last)} UTC.` : "", problems = Object.entries(health.problems);
  const lead = health.blind ? "meshsift is blind: it cannot read the archive, so new faults are not seen."
    : health.problems.service ? "No service is running. These are stored results."
      : { failing: "meshsift is failing, so this page may be out of date.", degraded: "meshsift works, but a part of it does not." }[health.status];
  byId("banner").className = lead ? `banner ${health.status}` : "";
  byId("banner").replaceChildren(...(lead ? [element("strong", {}, lead), results,
    ...problems.filter(([part]) => part !== "service").map(([part, text]) => element("p", {}, `${part}: ${text}`))] : []));
  byId("service").textContent = health.status === "replay" ? "a replay, with no ticks" : `service ${health.status}`;
}

function showGone() {
  byId("banner").className = "banner failing";
  byId("banner").replaceChildren(element("strong", {}, "meshsift does not answer, so this page is out of date."), ` It last answered at ${moment(heardAt)} UTC.`);
  byId("service").textContent = "service gone";
}

function showClock() {
  const { tick, first, period, pulse } = data, step = (to, text) => element("a", { href: here({ at: isoOf(to) }) }, text);
  const isPast = tick < pulse.last;
  byId("when").replaceChildren(" · ", ...joined([
    element("strong", { class: isPast ? "past" : "" }, `${isPast ? "As it was at" : "Last tick"} ${moment(tick)} UTC`),
    ...(tick > first ? [step(tick - period, "earlier")] : []),
    ...(isPast ? [step(tick + period, "later"), element("a", { href: here({ at: null }) }, "now")] : []),
  ], " · "), " · ");
}

function draw() {
  const page = byId("page");
  page.querySelectorAll(".js-plotly-plot").forEach((each) => Plotly.purge(each));
  page.style.minHeight = `${page.offsetHeight}px`; // keeps the place while it is empty
  page.replaceChildren();
  document.querySelector("h1").textContent = data.title;
  if (data.tick) showClock();
  if (data.pulse) showPulse(data.pulse);
  PAGES[data.page](data, page);
  page.style.minHeight = "";
}

async function ask(url) {
  const reply = await fetch(url, { signal: AbortSignal.timeout(PATIENCE), cache: "no-store" });
  if (!reply.ok) throw new Error(`HTTP ${reply.status}`);
  return reply.json();
}

async function reload() {
  data = await ask(here({ format: "json" }));
  draw();
}

async function refresh() {
  try {
    const pulse = await ask("pulse"), typing = [...byId("page").querySelectorAll("input")].some((input) => input.value);
    heardAt = Date.now();
    showPulse(pulse);
    if (pulse.stamp !== data.pulse.stamp && !typing) await reload();
  } catch {
    showGone();
  }
}

for (const [form, kept] of [["search", ["at"]], ["time", [...asked.keys()].filter((name) => name !== "at")]]) {
  byId(form).append(...kept.filter((name) => asked.get(name)).map((name) => element("input", { type: "hidden", name, value: asked.get(name) })));
}
byId("search").elements.q.value = asked.get("q") || "";
byId("home").href = address("./", data.pulse ? {} : { at: null });
byId("audit").href = address("audit", data.pulse ? {} : { at: null });
draw();
let drawnAt = roomWidth();
addEventListener("resize", () => { if (drawnAt !== (drawnAt = roomWidth())) draw(); });
if (data.pulse) {
  setInterval(refresh, ASK_EVERY);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}
