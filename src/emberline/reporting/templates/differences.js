// What a second plan adds and drops, and each group's change in hours. It reads the codes of `work_codes`,
// so its lists are those of results/differences.py.

// A code is the same for the same work, and missing for none. One of the two plans has some.
const changeOf = (first, second) => (first === second ? "same" : !second ? "dropped" : !first ? "added" : "changed");

function changesBetween(places, first, second) {
  const lines = [...new Set([...first.treated.keys(), ...second.treated.keys()])].map((line) => {
    const [was, now] = [first, second].map((plan) => plan.treated.get(line));
    const text = (work) => work?.measure ?? NOT_TREATED;
    return { place: places.lines[line], line, change: changeOf(was?.code, now?.code), was, now, texts: [was, now].map(text) };
  });
  const built = [first, second].map((plan) => new Map(plan.sites.map((site) => [`${site.bus} ${site.measure}`, site])));
  const sites = [...new Set(built.flatMap((each) => [...each.keys()]))].map((key) => {
    const [was, now] = built.map((each) => each.get(key));
    const texts = [was, now].map((site) => site?.size ?? "Not built");
    return { place: places.buses[(was ?? now).bus], change: changeOf(was?.units, now?.units), was, now, texts };
  });
  return { lines, sites };
}

const differs = ({ change }) => change !== "same";
const changeInCost = ({ was, now }) => (now?.cost ?? 0) - (was?.cost ?? 0);

function differenceInWords(grid, first, second, { lines, sites }) {
  const kinds = [[lines, grid.terms.line], [sites, "site"]].map(([rows, noun]) => [rows.filter(differs), noun]).filter(([rows]) => rows.length);
  if (!kinds.length) return `${first.title} and ${second.title} make the same investments.`;
  const verbs = Object.entries({ added: "adds", dropped: "drops", changed: "changes the work on" });
  const parts = kinds.flatMap(([rows, noun]) => verbs.flatMap(([change, verb]) => {
    const count = rows.filter((row) => row.change === change).length;
    return count ? [`${verb} ${counted(count, noun)}`] : [];
  }));
  const extra = second.cost - first.cost;
  const cost = Math.abs(extra) > 1e-6 ? `${money(Math.abs(extra))} ${extra > 0 ? "more" : "less"}` : "the same";
  const sizes = listed(kinds.map(([rows, noun]) => counted(rows.length, noun)));
  return `${first.title} and ${second.title} differ on ${sizes}. The second ${listed(parts)}. It costs ${cost}.`;
}

class Differences {
  constructor(grid, places) {
    Object.assign(this, { grid, places, figure: document.querySelector("#differences .map") });
    const caption = `For the average ${grid.terms.person}. Below zero is a gain. Another plan that is as good on its aim could share the loss differently.`;
    this.hours = new SortableTable(document.getElementById("change-in-hours"), "Each group's change in hours without power", null, { caption });
    this.list = new SortableTable(document.getElementById("changed-places"), "What the second plan adds, drops and changes", null);
    this.map = this.figure && new MapView(this.figure, grid, places);
  }

  show(first, second) {
    const said = document.getElementById("difference");
    if (this.figure) this.figure.hidden = !first;
    if (!first) {
      said.textContent = NO_PLAN;
      return [this.hours, this.list].forEach((table) => table.hide());
    }
    const changes = changesBetween(this.places, first, second);
    const tags = { reference_model: first.tags.model, reference_budget: first.tags.budget, ...second.tags };
    said.textContent = differenceInWords(this.grid, first, second, changes);
    if (first.horizon !== second.horizon) said.append(" Their hours are for different days, so they are not compared.");
    this.showHours(first, second, tags);
    this.showList([...changes.lines, ...changes.sites].filter(differs), tags);
    if (this.map) this.showMap(first, second, changes, tags);
  }

  showHours(first, second, tags) {
    const rows = this.grid.groups
      .map(([group, label, kind], at) => ({ group, label, kind, was: first.groupHours[at], now: second.groupHours[at] }))
      .filter(({ was }) => was !== null && first.horizon === second.horizon);
    const change = ({ was, now }) => now - was;
    const write = (hours) => (Math.abs(hours) < 5e-4 ? "0" : signed(hours));
    this.hours.show([
      { key: "label", heading: "Group", isText: true, value: (row) => row.label, detail: (row) => row.kind },
      { key: "group", value: (row) => row.group },
      { key: "reference_hours", heading: "First plan", unit: "hours", value: (row) => row.was },
      { key: "hours", heading: "Second plan", unit: "hours", value: (row) => row.now },
      { key: "change_in_hours", heading: "Change", unit: "hours", value: change, write },
    ], rows, "change_in_hours", tags);
  }

  showList(rows, tags) {
    const work = (prefix, heading, at) => [
      { key: `${prefix}measure`, heading, isText: true, value: (row) => row.texts[at] },
      { key: `${prefix}cost`, unit: "$ million", value: (row) => [row.was, row.now][at]?.cost ?? 0 },
    ];
    this.list.show([
      placeColumn("Place", (row) => row.place),
      { key: "place", value: (row) => row.place.key },
      { key: "change", heading: "Change", isText: true, value: (row) => row.change, write: capitalised },
      ...work("reference_", "First plan", 0),
      ...work("", "Second plan", 1),
      { key: "change_in_cost", heading: "Change in cost", unit: "$ million", value: changeInCost, write: signed },
    ], rows.sort((a, b) => Math.abs(changeInCost(b)) - Math.abs(changeInCost(a))), "changes", tags);
  }

  showMap(first, second, { lines, sites }, tags) {
    const change = new Uint8Array(this.places.lines.length);
    for (const row of lines) change[row.line] = this.grid.changes.indexOf(row.change);
    const both = ({ texts }) => [`First plan: ${texts[0]}`, `Second plan: ${texts[1]}`];
    const colourOf = (row) => this.grid.scales.change.colours[this.grid.changes.indexOf(row.change)];
    const byLine = new Map(lines.map((row) => [row.line, row]));
    const changed = [...lines, ...sites].filter(differs).map((row) => row.place);
    this.map.fit();
    if (changed.length) this.map.zoomTo(changed);
    this.map.show({
      title: `From ${first.title} to ${second.title}`,
      name: fileStem("differences", ...Object.values(tags)),
      colouring: "change",
      now: { day: null, days: [], classes: { change }, bubbles: [], sites: sites.filter(differs).map((row) => ({ bus: row.place.bus, said: both(row), fill: colourOf(row) })) },
      aboutLine: (line) => both(byLine.get(line) ?? { texts: [NOT_TREATED, NOT_TREATED] }),
    });
  }
}
