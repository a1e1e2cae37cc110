// What each live page shows. Every address is relative, so that the pages work under any path prefix.

const asked = new URLSearchParams(location.search);
const isoOf = (ms) => `${new Date(ms).toISOString().slice(0, 16)}Z`;
/** A page of the past links to pages of the same time. */
function address(path, query = {}) {
  const fields = { ...(asked.get("at") ? { at: asked.get("at") } : {}), ...query };
  const text = String(new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== null)));
  return (path || (text ? "" : location.pathname)) + (text && `?${text}`);
}
const here = (query) => address("", { ...Object.fromEntries(asked), ...query });
const anchor = (path, query, text) => element("a", { href: address(path, query) }, text);
const hint = (...content) => element("p", { class: "hint" }, ...content);
const heading = (text) => element("h2", {}, text);
const joined = (nodes, between = ", ") => nodes.flatMap((node, n) => [n ? between : "", node]);
const siteAnchors = (sites) => joined(sites.map((name) => anchor("site", { name }, name)));
const spans = (days) => element("span", {}, ...[1, 7, 31].map((n) => element("a", { class: "tab", href: here({ days: n }), "aria-current": n === days }, counted(n, "day"))));
const TARGETS = {
  site: (name) => ({ href: address("site", { name }) }),
  pair: (a, b) => ({ href: address("pair", { a, b }) }),
  incident: (id) => ({ href: address("incident", { id }) }),
  link: (query) => ({ href: address("link", query) }),
  time: (tick) => ({ href: here({ at: isoOf(tick) }) }),
};
const LINK = { title: "Link", value: (row) => row.link, show: (row) => anchor("link", row.query, row.link) };
const STATE = { title: "Condition", value: (row) => row.state, show: (row) => element("span", {}, swatch(row.letter), row.state) };
const CHANGE = [{ title: "Metric", tight: true, value: (row) => row.metric }, { title: "Change", tight: true, value: (row) => row.change }];
const DIRECTION_COLOURS = [["#0b5fa5", "#56b4e9", "#1c2530"], ["#b8500f", "#e6a000", "#cc79a7"]];

function incidentTable(rows, name, page = 10) {
  const what = (row) => element("div", {}, anchor("incident", { id: row.id }, row.summary), ...row.marks.map((mark) => hint(mark)));
  return table({ columns: [SEVERITY, { title: "What", value: (row) => row.summary, show: what }, SUSPECTS, SINCE, LASTED], rows, page, name, empty: "None." });
}

const LISTS = { places: "Open at sites, hosts and hops", lone: "Open on lone links", later: "Under way then, and found later", closed: "Closed lately" };

function incidentLists(data, names = Object.keys(LISTS), page = 10) {
  const shown = names.filter((name) => data[name].of).flatMap((name) => {
    const { rows, of } = data[name];
    return [heading(`${LISTS[name]} (${of.toLocaleString("en")})`), incidentTable(rows, name, page), of > rows.length ? hint(`The worst ${rows.length} are listed; a site's page has its own.`) : ""];
  });
  return data.places.of + data.lone.of || !names.includes("lone") ? shown : [heading("No open incidents"), ...shown];
}

const UNREAD = "The measurements cannot be read from the archive just now, so there are no plots or paths. This page keeps trying.";
const notices = (data) => [...(data.unread ? [UNREAD] : []), ...(data.foundLater || [])].map((text) => element("p", { class: "lead" }, text));

/** A column's title says what period its figures are of. The week's median stands in where the usual level is not known. */
function levelColumns(rows) {
  const metrics = { delay: "Delay", packet_loss: "Loss", throughput: "Throughput" };
  const columns = [];
  const addIfKnown = (title, cellOf) => {
    if (!rows.some(cellOf)) return false;
    columns.push({ title, tight: true, value: (row) => cellOf(row)?.value ?? -Infinity, show: (row) => cellOf(row)?.text ?? "" });
    return true;
  };
  for (const [metric, name] of Object.entries(metrics)) {
    const ofWeek = (row) => row.levels[metric] && { value: row.levels[metric][0], text: row.levels[metric][1] };
    addIfKnown(`${name}, latest`, (row) => row.latest?.[metric]);
    const hasUsual = addIfKnown(`${name}, usual`, (row) => row.usual?.[metric]);
    if (!hasUsual) addIfKnown(`${name}, week's median`, ofWeek);
  }
  return columns;
}
const weekUpTo = (time) => `the week up to ${moment(time)} UTC`;

function levelTable({ until, columns, rows }) {
  return rows.length ? [heading("Levels"), plainTable(["", ...columns], rows), hint(`Medians of ${weekUpTo(until)}.`)] : [];
}

function problemList(title, rows, user, of = rows.length, page = 10) {
  const accepting = (row) => (user ? acceptForm(row) : hint(`To ${row.accepted ? "list it again" : "take it off the list"}: meshsift accept ${row.id.slice(0, 8)} ${row.accepted ? "--undo" : "--note TEXT"}`));
  const more = (row) => (row.open ? element("div", {}, element("p", {}, anchor("ticket", { id: row.id }, "Text for a ticket")), accepting(row)) : "");
  return of ? [heading(`${title} (${of.toLocaleString("en")})`), problemTable(rows, TARGETS, more, page, title), of > rows.length ? hint(`The worst ${rows.length} are listed; a site's page has its own.`) : ""] : [];
}

/** Links to the measured values of each grid, and back to the conditions. */
function valueTabs({ pictures, values }) {
  const tab = (text, query, current) => element("a", { class: "tab", href: here(query), "aria-current": current }, text);
  return element("p", { class: "tabs" }, tab("conditions", { values: null, ip: null }, !values), element("span", { class: "hint" }, " or as measured: "),
    ...pictures.grids.map(({ name, metric, ip }) => tab(name, { values: metric, ip }, values?.metric === metric && values.ip === ip)));
}

const valuePicture = ({ pictures, values }) => (values.cells.length
  ? element("section", {}, heading(`Site to site: ${values.name} over IPv${values.ip}, in ${weekUpTo(values.until)}`), valueGrid(values, pictures.sites, roomWidth(), TARGETS))
  : hint("There are no daily levels of this yet."));

function faultList(faults, withLinks) {
  const whose = (row) => (row.muted ? `muted: ${row.muted}` : row.incident ? anchor("incident", { id: row.incident }, row.incident.slice(0, 8)) : "–");
  const since = { ...SINCE, show: (row) => anchor("link", row.query, moment(row.start)) };
  const columns = [SEVERITY, ...(withLinks ? [LINK] : []), ...CHANGE, since, LASTED, { title: "Incident", value: (row) => row.incident || "", show: whose }];
  return [heading(`Faults (${faults.length})`), table({ name: "faults", columns, rows: faults, page: 10, empty: "None on record." })];
}

function pairPlot({ metric, series }, faults, page) {
  const axis = AXES[metric], box = element("div", { class: "series", role: "img", "aria-label": metric }), used = [0, 0];
  const colours = series.map((each) => DIRECTION_COLOURS[+each.back][used[+each.back]++ % 3]);
  const traces = series.map((each, n) => ({
    ...pointsOf(each, axis), name: "", mode: metric === "throughput" ? "lines+markers" : "markers", line: { width: 1 },
    marker: { size: 5, color: colours[n], symbol: each.back ? "diamond-open" : "circle" },
  }));
  const key = series.map((each, n) => element("span", {}, element("span", { style: `color:${colours[n]}` }, each.back ? "◇ " : "● "), LINK.show(each)));
  page.append(heading(metric[0].toUpperCase() + metric.slice(1)), element("p", { class: "hint legend" }, ...key), box);
  plot(box, traces, axis, faultBands(faults, metric, traces.map((trace) => trace.x[0]).sort()[0]), false);
}

const PAGES = {
  overview(data, page) {
    const first = data.places.of ? "places" : "lone";
    const open = `${counted(data.places.of + data.lone.of, "incident")} open, ${data.lone.of.toLocaleString("en")} of them on lone links`;
    page.append(hint(data.tick ? `${counted(data.links, "link")} · ${open} · ` : "No tick has run yet. ", anchor("audit", {}, counted(data.standing, "standing problem")), " ", ...(data.runs ? ["· ", element("a", { href: data.runs }, "MLflow runs")] : [])),
      ...incidentLists(data, [first], 4), ...(data.pictures?.sites.length ? [valueTabs(data), data.values ? valuePicture(data) : meshPictures(data.pictures, TARGETS, spans(data.days))] : []),
      ...incidentLists(data, Object.keys(LISTS).filter((name) => name !== first)), data.mutes.length ? heading("Mutes") : "", ...muteList(data.mutes, data.user));
  },

  audit({ groups, kinds, audited, notes, user }, page) {
    const titles = { places: "At sites and hosts", pairs: "On single pairs", accepted: "Accepted", ended: "Ended in the last week" };
    page.append(hint("What is wrong, however long it has been so. It is work to be planned, and wakes nobody. ",
      audited ? `Audited at ${moment(audited)} UTC` : "The first audit follows the first tick", kinds.length ? `: ${kinds.map(([kind, count]) => `${count.toLocaleString("en")} ${kind}`).join(", ")}.` : "."),
    ...notes.map((note) => element("p", {}, note)), kinds.length || !audited || notes.length ? "" : heading("No standing problems"),
    ...Object.entries(titles).flatMap(([name, title]) => problemList(title, groups[name].rows, user, groups[name].of, name === "places" ? 30 : 10)));
  },

  site(data, page) {
    const targets = { ...TARGETS, site: (peer) => TARGETS.pair(data.title, peer) };
    page.append(hint(anchor("review", { site: data.title }, "Its last week"), ...(data.hosts.length ? [" · Hosts: ", ...siteAnchors(data.hosts)] : [])),
      ...problemList("Its standing problems", data.problems, data.user), heading("Is it only this site?"),
      element("dl", { class: "shares" }, ...data.shares.map(([title, text]) => element("div", {}, element("dt", {}, title), element("dd", {}, text)))),
      ...muteList(data.mutes, data.user), data.user ? muteForm(data.target, `Mute ${data.title}`) : "", ...levelTable(data.levels), ...showComparison(data.comparison),
      heading("Its links over time, by the far end"), element("p", { class: "tabs" }, spans(data.days)),
      timeline(data.peers, roomWidth(), targets, { other: "its incidents" }), stateLegend(),
      hint("Each row has its worst link; choose a name for everything between the two. A black line is an incident.", partlyKept(data.peers)),
      ...incidentLists(data), ...(data.elsewhere.length ? [heading(`Open elsewhere, and on some of its links (${data.elsewhere.length})`), incidentTable(data.elsewhere, "elsewhere")] : []),
      ...problemList("Standing problems of its far ends", data.farProblems, data.user),
      heading(`Links (${data.links.length})`), table({ name: "links", columns: [LINK, STATE, ...levelColumns(data.links)], rows: data.links, page: 15, empty: "None." }));
  },

  pair(data, page) {
    page.append(hint("Sites: ", ...siteAnchors([...new Set(data.ends)])), ...notices(data), ...muteList(data.mutes, data.user),
      table({ name: "links", columns: [LINK, STATE, ...levelColumns(data.links)], rows: data.links, page: 8, empty: "Nothing is tested between them." }),
      ...problemList("Standing problems", data.problems, data.user));
    if (!data.links.length) return;
    data.plots.forEach((each) => pairPlot(each, data.faults, page));
    const paths = data.paths.length ? data.paths.flatMap((each) => pathGraph(each.title, each.paths, data)) : [hint(data.unread ? "The traceroutes could not be read." : "There are no traceroutes between them.")];
    page.append(heading("Paths"), element("div", { class: "case" }, ...paths), ...incidentLists(data), ...faultList(data.faults, true));
  },

  search(data, page) {
    const part = (title, rows, show) => (rows.length ? [heading(title), ...show(rows)] : []);
    const pair = ([a, b]) => anchor("pair", { a, b }, `${a} and ${b}`), names = (rows) => [element("p", {}, ...siteAnchors(rows))];
    const hop = (row) => element("p", {}, element("strong", {}, row.hop), ` is on ${counted(row.of, "path")}: `, ...joined(row.pairs.map(pair), "; "), row.of > row.pairs.length ? "; …" : "");
    const found = [
      ...part("Pairs", data.pairs, (rows) => [...rows.map((row) => element("p", {}, pair(row))), data.morePairs ? hint(`and ${data.morePairs} more; give more of a name.`) : ""]),
      ...part("Sites", data.sites, names), ...part("Hosts", data.hosts, names),
      ...part("Hops", data.hops, (rows) => rows.map(hop)), ...part("Incidents", data.incidents, (rows) => [incidentTable(rows, "found")]),
    ];
    page.append(...(found.length ? found : [element("p", {}, "Nothing was found. Try part of a site, host, hop or incident; or two sites."), ...part("The nearest names", data.nearest, names)]));
  },

  incident(data, page) {
    const { incident } = data, [name] = data.named;
    const told = (row) => element("span", {}, row.text, row.id ? anchor("incident", { id: row.id }, ` ${row.id.slice(0, 8)}`) : "");
    const when = (row) => (row.at ? element("a", { href: here({ at: row.at }) }, moment(row.time)) : moment(row.time));
    const history = [{ title: "When (UTC)", tight: true, value: (row) => row.time, show: when }, { title: "Step", tight: true, value: (row) => row.what }, { title: "What", value: (row) => row.text, show: told }];
    page.append(
      element("p", {}, SEVERITY.show(incident), ` Since ${moment(incident.start)} UTC; `, LASTED.show(incident), incident.partly ? element("strong", {}, "; only partly recovered") : "", ". ",
        ...(incident.suspects.length ? [element("strong", {}, "Suspects: ", ...(name ? siteAnchors(incident.suspects) : [incident.suspects.join(", ")]), ".")] : ["No place stands out."])),
      ...incident.marks.map((mark) => element("p", {}, mark)),
      data.mergedInto ? element("p", {}, "It is now part of ", anchor("incident", { id: data.mergedInto }, data.mergedInto), ".") : "",
      ...muteList(data.mutes, data.user), data.user ? markForm(incident) : "", ...notices(data),
      ...incident.outcome.map((line) => element("p", { class: "lead" }, line, ".")), showCase(incident), ...movedTable("Stayed behind", incident.behind),
      heading("History"), table({ name: "history", columns: history, rows: data.history, page: 12, empty: "None." }),
      heading("Evidence, link by link"), table({ name: "evidence", columns: incident.listed.length ? [LINK] : [SEVERITY, LINK, ...CHANGE, SINCE, LASTED], rows: data.rows, page: 10, empty: "None." }),
      data.outlasting.length ? hint("Stayed unwell, and went on in incidents of their own: ", ...joined(data.outlasting.map(LINK.show))) : "",
      incident.sites.length ? hint("Sites: ", ...siteAnchors(incident.sites)) : "",
      data.user ? "" : data.tick < data.pulse.last ? hint("This is the past. To answer, see it ", element("a", { href: here({ at: null }) }, "as it is"), ".") : hint(`To answer: meshsift ack ${incident.id.slice(0, 8)}, or meshsift judge ${incident.id.slice(0, 8)} real (or false-alarm).`));
  },

  link(data, page) {
    const [a, b = a] = data.sites;
    page.append(hint("Sites: ", ...siteAnchors(data.sites), " · ", anchor("pair", { a, b }, "Both directions, and the paths")),
      ...data.notes.map((note) => hint(note)), ...notices(data), ...muteList(data.mutes, data.user), data.user ? muteForm(data.target, "Mute this link") : "",
      ...problemList("Standing problems", data.problems, data.user), ...levelTable(data.levels));
    for (const metric of data.metrics) {
      const holder = element("div", {}), earlier = data.faults.filter((each) => each.metric === metric.metric).length;
      const answers = metric.questions.map((each) => element("li", {}, element("strong", {}, `${each.question} ${each.passed ? "Yes." : "No."} `), each.text));
      page.append(heading(metric.metric[0].toUpperCase() + metric.metric.slice(1)), holder);
      if (metric.finding) {
        showFinding(metric.finding, holder, data.subject, data.faults);
        if (metric.finding.incident) holder.append(element("p", {}, anchor("incident", { id: metric.finding.incident }, "Its incident")));
      } else {
        const box = element("div", { class: "series", role: "img", "aria-label": metric.metric });
        holder.append(element("p", {}, metric.verdict, earlier ? ` It has had ${counted(earlier, "fault")} before; see below.` : ""), element("ul", {}, ...answers), box);
        if (metric.series.values.length) plotSeries(box, { metric: metric.metric, series: metric.series, baseline: metric.usual }, data.subject, data.faults);
      }
    }
    page.append(...faultList(data.faults, false));
  },

  review: showReview,

  ticket: ({ ticket }, page) => page.append(...ticketBox(ticket)),

  error(data, page) {
    const nearest = (data.nearest || []).map(([text, query]) => element("a", { href: `?${new URLSearchParams(query)}` }, text));
    page.append(element("p", {}, data.message[0].toUpperCase() + data.message.slice(1)), nearest.length ? element("p", {}, "Try ", ...joined(nearest, " or "), ".") : "");
  },
};
