// A live page: its clock, its banner, and keeping it current.

const ASK_EVERY = 15000, PATIENCE = 30000;
const byId = (id) => document.getElementById(id);
let data = JSON.parse(byId("data").textContent), heardAt = Date.now();

function showPulse({ last, health }) {
  const results = last ? ` The last tick was at ${moment(last)} UTC.` : "", problems = Object.entries(health.problems);
  const lead = health.blind ? "meshsift is blind: it cannot read the archive, so new faults are not seen."
    : health.problems.service ? "No service is running. These are stored results."
      : health.problems.measurements ? "No new measurements are coming in, so new faults are not seen."
        : { filling: "Older days are still being read, so the lists are not whole yet.",
          failing: "meshsift is failing, so this page may be out of date.", degraded: "meshsift works, but a part of it does not." }[health.status];
  byId("banner").className = lead ? `banner ${health.status}` : "";
  byId("banner").replaceChildren(...(lead ? [element("strong", {}, lead), results,
    ...problems.filter(([part]) => part !== "service").map(([part, text]) => element("p", {}, `${part}: ${text}`))] : []));
  document.title = `${lead ? `⚠ ${health.problems.measurements ? "no new data" : health.blind ? "blind" : health.status} · ` : ""}${data.title} · meshsift`;
  byId("service").textContent = ["replay", "filling"].includes(health.status) ? "a replay, with no ticks" : `service ${health.status}`;
}

function showGone() {
  byId("banner").className = "banner failing";
  byId("banner").replaceChildren(element("strong", {}, "meshsift does not answer, so this page is out of date."), ` It last answered at ${moment(heardAt)} UTC.`);
  byId("service").textContent = "service gone";
  document.title = `⚠ no answer · ${data.title} · meshsift`;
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
  page.style.minHeight = `${page.offsetHeight}px`; // keeps the place while it is empty
  document.querySelector("h1").textContent = data.title;
  if (data.tick) keeping(byId("when"), showClock);
  if (data.pulse) showPulse(data.pulse);
  keeping(page, () => {
    page.querySelectorAll(".js-plotly-plot").forEach((each) => Plotly.purge(each));
    page.replaceChildren();
    PAGES[data.page](data, page);
  });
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
    const pulse = await ask("pulse");
    heardAt = Date.now();
    showPulse(pulse);
    if (pulse.stamp !== data.pulse.stamp || data.unread) await reload().catch(() => {}); // the next round tries again
  } catch {
    showGone();
  }
}

if (asked.get("at") && data.tick && !/^\d{4}/.test(asked.get("at").trim())) { // a time of day would be another night tomorrow
  asked.set("at", isoOf(data.tick));
  history.replaceState(null, "", `?${asked}`);
}
for (const [form, kept] of [["search", ["at"]], ["time", [...asked.keys()].filter((name) => name !== "at")]]) {
  byId(form).append(...kept.filter((name) => asked.get(name)).map((name) => element("input", { type: "hidden", name, value: asked.get(name) })));
}
byId("search").elements.q.value = asked.get("q") || "";
byId("home").href = address("./", data.pulse ? {} : { at: null });
for (const name of ["audit", "review"]) byId(name).href = address(name, data.pulse ? {} : { at: null });
draw();
let drawnAt = roomWidth();
addEventListener("resize", () => { if (drawnAt !== (drawnAt = roomWidth())) draw(); });
if (data.pulse) {
  setInterval(refresh, ASK_EVERY);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
} else if (data.passing) {
  setInterval(() => ask(here({ format: "json" })).then(() => location.reload(), () => {}), ASK_EVERY);
}
