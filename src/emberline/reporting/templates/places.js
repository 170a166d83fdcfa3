// Every place that can be looked up, and its figures under a plan. The card, the tips and the tables share them.
// A place has the position of a `line`, a `bus` or a `town`, which may be a county. A segment is a line and a bus at once.

const NOT_TREATED = "Not treated";

function placesOf({ buses, lines, terms, radial, basemap }) {
  const ofLines = lines.number.map((number, line) => {
    const [from, to] = [lines.from[line], lines.to[line]];
    if (radial) return { key: buses.name[to], name: buses.name[to], kind: terms.line, detail: "", line, bus: to };
    const key = `${terms.line} ${number}`;
    const detail = [lines.name[line], key].filter(Boolean).join(", ");
    return { key, name: `${buses.name[from]} to ${buses.name[to]}`, detail, number, line };
  });
  const ofBuses = [];
  if (radial) for (const place of ofLines) ofBuses[place.bus] = place;
  else buses.id.forEach((number, bus) => ofBuses.push({ key: `${terms.bus} ${number}`, name: buses.name[bus], detail: `${terms.bus} ${number}`, number, bus }));
  const all = new Map([...ofBuses.flat(), ...ofLines].map((place) => [place.key, place]));
  basemap?.names.name.forEach((name, town) => {
    const { state, isTown } = basemap.names;
    const kind = isTown[town] === "1" ? "town" : "county";
    const usual = `${kind} ${name}, ${state[town]}`;
    const key = all.has(usual) ? `${usual} ${town}` : usual;
    all.set(key, { key, name, kind, detail: state[town], town });
  });
  return { lines: ofLines, buses: ofBuses, all };
}

const whatItIs = (place) => capitalised([place.kind, place.detail].filter(Boolean).join(" in "));
const riskLeft = (grid, plan, line) => (grid.lines.alreadyBuried[line] === "1" ? 0 : (plan.treated.get(line)?.left ?? 1));

function measureOn({ lines }, plan, line) {
  return plan.treated.get(line)?.measure ?? (lines.alreadyBuried[line] === "1" ? "Already underground" : NOT_TREATED);
}

// Columns as table.js takes them. Each is for the places that have what it is `of`.
function figuresOf(grid, plan) {
  const { buses, lines, terms } = grid;
  const hours = (when) => ({
    of: "bus", key: `hours_${when}`, heading: `Hours ${when}`, unit: `hours a ${terms.person}`,
    value: ({ bus }) => (plan[when] && buses.hasDemand[bus] === "1" ? (plan[when].hours.get(bus) ?? 0) : null),
  });
  const whole = ({ line }) => plan.horizon.risk[line];
  const risk = (when) => grid.hasRisk && {
    of: "line", key: `risk_${when}`, heading: `Fire risk ${when}`, unit: grid.riskUnit,
    value: (place) => (plan[when] || grid.recorded ? (plan[when]?.risk.get(place.line) ?? whole(place)) : null),
  };
  return [
    ...Object.entries(buses.counts).map(([heading, counts]) => ({ of: "bus", key: heading.toLowerCase(), heading, value: ({ bus }) => counts[bus] })),
    hours("before"),
    hours("after"),
    { of: "line", key: "measure", heading: "Measure", isText: true, value: ({ line }) => measureOn(grid, plan, line) },
    plan.sites.length && {
      of: "bus", key: "local_supply", heading: "Local supply", isText: true,
      value: ({ bus }) => plan.sitesAt.get(bus)?.map((site) => site.size).join(" + ") ?? null,
    },
    ...[["line", "Work in"], ["bus", "Built in"]].map(([of, heading]) => plan.years[of].size && {
      of, key: heading.toLowerCase().replace(" ", "_"), heading, isText: true, value: (place) => plan.years[of].get(place[of])?.said ?? null,
    }),
    { of: "line", key: "miles", heading: "Length", unit: "miles", value: ({ line }) => lines.miles[line] },
    { of: "line", key: "spent", heading: "Spent", unit: "$ million", value: ({ line }) => plan.treated.get(line)?.cost ?? 0 },
    risk("before"),
    risk("after"),
    grid.hasRisk && !grid.recorded && { of: "line", key: "risk_if_on", heading: "If on and untreated", unit: grid.riskUnit, value: whole },
  ].filter(Boolean);
}

function whatTheFiguresMean({ terms, hasRisk, recorded }, { before, horizon }) {
  const whole = figures(horizon.risk.reduce((sum, each) => sum + each, 0));
  const scale = recorded ? `Untreated, the ${terms.line}s have ${whole} a year in all.` : `It counts only the days when a ${terms.line} is on. On and untreated, they have ${whole} in all.`;
  return [
    `Hours are without power, for the average ${terms.person} there, over the ${horizon.days}.`,
    before ? "Before is with nothing built." : "These results lack a plan with nothing built, so what holds before is not known.",
    hasRisk ? `Fire risk is in the study's units. ${scale}` : "",
  ].join(" ");
}

// Whether a line is off on these days, which are positions among the plan's.
function stateOn(grid, plan, line, days) {
  const { labels } = grid.scales.state;
  const often = (count) => (grid.recorded ? counted(count, "day") : `${count} of ${days.length} days`); // a record omits calm days
  const said = [OFF, UNFED].flatMap((state) => {
    const count = days.filter((day) => Number(plan.states[day][line]) === state).length;
    return count ? [days.length > 1 ? `${labels[state]} on ${often(count)}` : labels[state]] : [];
  });
  return said.join(". ") || labels[ON];
}

// A column that names a row's place, and links to its card.
function placeColumn(heading, placeOf = (row) => row) {
  return {
    key: "name", heading, isText: true, value: (row) => placeOf(row).name,
    detail: (row) => placeOf(row).detail, place: placeOf,
  };
}

class PlaceTables {
  constructor(grid, places) {
    const { terms, radial } = grid;
    const holder = document.getElementById("place-tables");
    const tableOf = (noun, name, rows, order) => ({
      noun, name, rows, table: new SortableTable(holder, `Every ${noun}`, order, { titled: !radial }),
    });
    this.grid = grid;
    this.parts = radial
      ? [tableOf(terms.line, terms.buses, places.lines, "hours_after")]
      : [tableOf(terms.bus, terms.buses, places.buses, "hours_after"), tableOf(terms.line, `${terms.line}s`, places.lines, "spent")];
  }

  show(plan) {
    const caption = plan ? whatTheFiguresMean(this.grid, plan) : NO_PLAN;
    const [people] = Object.values(this.grid.buses.counts);
    document.getElementById("places-caption").textContent = caption;
    for (const { noun, name, rows, table } of this.parts) {
      if (!plan) table.hide();
      else {
        const number = "number" in rows[0] ? [{ key: noun, value: (row) => row.number }] : [];
        const columns = figuresOf(this.grid, plan).filter(({ of }) => of in rows[0]);
        // Among rows that tie, those with more people or more risk come first.
        const size = ({ line, bus }) => (bus === undefined ? plan.horizon.risk[line] : people[bus]);
        table.show([placeColumn(capitalised(noun)), ...number, ...columns], [...rows].sort((a, b) => size(b) - size(a)), name, plan.tags);
      }
    }
  }
}
