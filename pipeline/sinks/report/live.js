// The live pages. Every address is relative, so that they work under any path prefix.

const data = JSON.parse(document.getElementById("data").textContent);
const page = document.getElementById("page");
const anchor = (path, query, text, attributes = {}) => element("a", { href: `${path}?${new URLSearchParams(query)}`, ...attributes }, text);
const hint = (...content) => element("p", { class: "hint" }, ...content);
const heading = (text) => element("h2", {}, text);
const siteAnchors = (sites) => sites.flatMap((name, n) => [n ? ", " : "", anchor("site", { name }, name)]);
const LINK = { title: "Link", value: (row) => row.link, show: (row) => anchor("link", row.query, row.link) };

function incidentList(title, { rows, of }, empty) {
  const what = (row) => element("div", {}, anchor("incident", { id: row.id }, row.summary), ...row.marks.map((mark) => hint(mark)));
  const columns = [SEVERITY, { title: "What", value: (row) => row.summary, show: what }, SUSPECTS, SINCE, LASTED];
  return [heading(`${title} (${of.toLocaleString("en")})`), table({ columns, rows, page: 10, empty }),
    of > rows.length ? hint(`The worst ${rows.length} are listed; a site's page has its own.`) : ""];
}

const incidentLists = () => [
  ...incidentList("Open at sites, hosts and hops", data.places, "None."),
  ...incidentList("Open on lone links", data.lone, "None."),
  ...incidentList("Closed lately", data.closed, "None."),
];

const PAGES = {
  overview() {
    const sites = data.sites.map(([name, band]) => anchor("site", { name }, name, { class: `badge ${band}`, title: band }));
    const problems = Object.entries(data.problems).map(([part, text]) => element("p", {}, element("span", { class: "badge major" }, part), ` ${text}`));
    page.append(hint(data.status, " ", data.runs ? element("a", { href: data.runs }, "MLflow runs") : ""), ...problems, ...incidentLists(),
      heading("Sites"), hint("Coloured by the worst open incident that blames the site. Lone links are on its page."),
      element("p", { class: "sites" }, ...sites));
  },

  site() {
    const state = { title: "Now", value: (row) => row.state };
    page.append(...incidentLists(), heading(`Links (${data.links.length})`), table({ columns: [LINK, state], rows: data.links, page: 25, empty: "None." }));
  },

  incident() {
    const { incident } = data;
    const columns = [SEVERITY, LINK, { title: "Metric", value: (row) => row.metric }, { title: "Change", tight: true, value: (row) => row.change }, SINCE, LASTED];
    page.append(
      element("p", {}, SEVERITY.show(incident), ` Since ${moment(incident.start)} UTC; `, LASTED.show(incident), ". ",
        incident.suspects.length ? element("strong", {}, `Suspects: ${incident.suspects.join(", ")}.`) : "No place stands out."),
      ...incident.marks.map((mark) => element("p", {}, mark)),
      data.mergedInto ? element("p", {}, "It is now part of ", anchor("incident", { id: data.mergedInto }, data.mergedInto), ".") : "",
      ...data.notes.map((note) => hint(note)), showCase(incident),
      heading("Evidence, link by link"), table({ columns: incident.listed.length ? [LINK] : columns, rows: data.rows, page: 10, empty: "None." }),
      data.outlasting.length ? hint("Stayed unwell, and went on in incidents of their own: ",
        ...data.outlasting.flatMap((row, n) => [n ? ", " : "", LINK.show(row)])) : "",
      incident.sites.length ? hint("Sites: ", ...siteAnchors(incident.sites)) : "",
      hint(`To answer: meshsift ack ${incident.id}, or meshsift judge ${incident.id} real (or false-alarm).`));
  },

  link() {
    page.append(hint(`As of ${moment(data.tick)} UTC. Sites: `, ...siteAnchors(data.sites)), ...data.notes.map((note) => hint(note)));
    for (const metric of data.metrics) {
      const holder = element("div", {});
      const answers = metric.questions.map((each) => element("li", {}, element("strong", {}, `${each.question} ${each.passed ? "Yes." : "No."} `), each.text));
      page.append(heading(metric.metric[0].toUpperCase() + metric.metric.slice(1)), holder);
      if (metric.finding) {
        showFinding(metric.finding, holder, data.subject);
        if (metric.finding.incident) holder.append(element("p", {}, anchor("incident", { id: metric.finding.incident }, "Its incident")));
      } else {
        const box = element("div", { class: "series", role: "img", "aria-label": metric.metric });
        holder.append(element("p", {}, metric.verdict), element("ul", {}, ...answers), box);
        if (metric.series.values.length) plotSeries(box, { metric: metric.metric, series: metric.series, baseline: metric.usual }, data.subject);
      }
    }
  },

  error: () => page.append(element("p", {}, data.message)),
};
PAGES[data.page]();
