// The page: incidents, the site matrix, every interval, and what was not scored.

const report = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const MOST_SITES = 36;
let chosenPair = null, chosenSite = null;

function findingsTable(rows, options) {
  const opens = (row, holder) => showFinding(row, holder, report.subject);
  const columns = [
    SEVERITY, { title: "Link", value: (row) => row.link, opens }, { title: "Metric", value: (row) => row.metric },
    { title: "Change", tight: true, value: (row) => row.change }, SINCE, LASTED,
  ];
  return table({ columns, rows, ...options });
}

function showIncident(incident, holder) {
  const rows = report.findings.filter((finding) => finding.incident === incident.id);
  const hint = (title, names, of) => (names.length
    ? [element("p", { class: "hint" }, `${title}: ${names.join(", ")}${of > names.length ? ` and ${of - names.length} more` : ""}.`)]
    : []);
  holder.append(
    element("p", { class: "hint" }, `Sites: ${incident.sites.join(", ") || "unknown"}. Incident ${incident.id}.`),
    ...incident.marks.map((mark) => element("p", {}, mark)),
    showCase(incident),
    ...hint("Its links", incident.listed, incident.links),
    ...hint("Told apart from before mostly by", incident.importances.map(([link, share]) => `${link} (${Math.round(100 * share)}%)`), 0),
    ...(incident.listed.length ? [] : [findingsTable(rows, { page: 3, unfoldFirst: true, empty: "It has no intervals to show." })]),
  );
}

/** The sites with the most intervals, in alphabetical order. */
function busiest(findings, side) {
  const counts = new Map();
  for (const finding of findings) counts.set(finding[side], (counts.get(finding[side]) || 0) + 1);
  return [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, MOST_SITES).sort();
}

function matrix(all) {
  const findings = all.filter((finding) => finding.from && finding.to);
  if (!findings.length) return [element("p", { class: "hint" }, "No intervals.")];
  const [sources, destinations] = [busiest(findings, "from"), busiest(findings, "to")];
  const short = (name) => (name.length > 24 ? `${name.slice(0, 23)}…` : name);
  let shown = 0;
  const cell = (from, to) => {
    const here = findings.filter((finding) => finding.from === from && finding.to === to);
    if (!here.length) return element("td", {});
    shown += here.length;
    const worst = here.reduce((a, b) => (b.severity > a.severity ? b : a));
    const label = `${from} to ${to}: ${counted(here.length, "interval")}, worst ${worst.band}`;
    const choose = () => { chosenPair = [from, to]; drawFindings(); byId("findings-title").focus(); };
    return element("td", {}, element("button", { class: worst.band, title: label, "aria-label": label, onclick: choose }, here.length));
  };
  const head = destinations.map((to) => element("th", { scope: "col", title: to }, element("span", {}, short(to))));
  const rows = sources.map((from) =>
    element("tr", {}, element("th", { scope: "row", title: from }, short(from)), ...destinations.map((to) => cell(from, to))));
  const legend = ["low", "minor", "major", "critical"].flatMap((band) => [element("span", { class: `badge ${band}` }, band), " "]);
  const rest = shown < findings.length ? `Only the ${MOST_SITES} busiest sites on each side; search to see others.` : "";
  return [
    element("table", {}, element("tr", {}, element("th", { scope: "col" }, "from \\ to"), ...head), ...rows),
    element("p", { class: "hint" }, ...legend, rest),
  ];
}

function matching(rows, texts) {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  return rows.filter((row) => {
    const text = texts(row).join(" ").toLowerCase();
    return words.every((word) => text.includes(word)) && (row.open !== false || !byId("open-only").checked);
  });
}

/** With a site chosen: its own first, and then those that touch it. */
const ofChosenSite = (rows, own, touched) => (chosenSite === null ? rows : [
  ...rows.filter((row) => own(row).includes(chosenSite)),
  ...rows.filter((row) => !own(row).includes(chosenSite) && touched(row).includes(chosenSite))]);

const matchingFindings = () => matching(ofChosenSite(report.findings, (row) => [row.from, row.to], () => []), (row) => [row.summary, row.from, row.to, row.band, row.id]);

function drawFindings() {
  const rows = matchingFindings().filter((row) => !chosenPair || (row.from === chosenPair[0] && row.to === chosenPair[1]));
  const clear = element("button", { class: "more", onclick: () => { chosenPair = null; drawFindings(); } }, "Show all");
  byId("pair").replaceChildren(...(chosenPair ? [`From ${chosenPair[0]} to ${chosenPair[1]} `, clear] : []));
  byId("findings").replaceChildren(findingsTable(rows, { page: 10, empty: "No intervals." }));
}

function draw() {
  const hosts = (incident) => report.findings.filter((row) => row.incident === incident.id).map((row) => row.link);
  const searching = byId("search").value !== "";
  const clear = element("button", { class: "more", onclick: () => { chosenSite = null; draw(); } }, "Show all");
  byId("site").replaceChildren(...(chosenSite === null ? [] : [`Those of ${chosenSite}, and then those that touch it `, clear]));
  byId("incidents").replaceChildren(table({
    columns: [
      SEVERITY, { title: "What", value: (row) => row.summary, opens: showIncident },
      SUSPECTS,
      { title: "Cause", tight: true, value: (row) => row.cause }, { title: "Links", value: (row) => row.links }, SINCE, LASTED,
    ],
    rows: matching(ofChosenSite(report.incidents, (row) => row.own, (row) => row.sites), (row) => [row.summary, row.cause, row.band, row.id, ...row.suspects, ...row.sites,
      ...(searching ? hosts(row) : [])]),
    page: 10, empty: "No incidents.",
  }));
  const problems = matching(ofChosenSite(report.problems || [], (row) => row.whom, () => []), (row) => [row.summary, row.kind, ...row.whom]);
  byId("standing").replaceChildren(problemTable(problems, { site: chooseSite }));
  byId("matrix").replaceChildren(...matrix(matchingFindings()));
  drawFindings();
  byId("skipped").replaceChildren(table({
    columns: ["link", "metric", "reason"].map((key) => ({ title: key[0].toUpperCase() + key.slice(1), value: (row) => row[key] })),
    rows: matching(report.skipped, (row) => [row.link, row.metric, row.reason]), page: 5, empty: "Nothing was skipped.",
  }));
}

const { counts, period } = report;
byId("overview").textContent = [
  `${counted(counts.incidents, "incident")} (${report.incidents.filter((row) => row.open).length} still open)`,
  counted(counts.intervals, "interval"),
  counts.links ? `${counted(counts.links, "link")} watched` : null,
  period.length ? `${moment(period[0])} to ${moment(period[1])} UTC` : null,
].filter(Boolean).join(" · ");
const goesTo = (id, change) => ({ href: `#${id}`, onclick: () => { change(); draw(); } });
const searchFor = (text) => goesTo("incidents-title", () => { [byId("search").value, chosenSite] = [text, null]; });
const chooseSite = (name) => goesTo("incidents-title", () => { [byId("search").value, chosenSite] = ["", name]; });
const choosePair = (from, to) => goesTo("findings-title", () => { [byId("search").value, chosenSite, chosenPair] = ["", null, [from, to]]; });
if (report.pictures && report.pictures.sites.length) {
  byId("pictures").append(meshPictures(report.pictures, { site: chooseSite, incident: searchFor, pair: choosePair }));
}
byId("notes").append(...report.notes.map((note) => element("li", {}, note)));
byId("standing-section").hidden = !report.problems;
byId("notes-section").hidden = !report.notes.length;
byId("search").addEventListener("input", draw);
byId("open-only").addEventListener("change", draw);
draw();
