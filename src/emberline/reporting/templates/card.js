// The card of the chosen place: its figures under the chosen plan, and the places next to it.

const NO_PLAN = "There is no plan for this model and budget.";
const NEAREST = 5;
const MILES_PER_DEGREE = 69.1;

const linkTo = (place, attributes) => element("a", { href: `#map&place=${encodeURIComponent(place.key)}` }, attributes, place.name);

// The nearest places with people, each with its distance. A segment's is that of the nearest point of its route.
function nearestTo(grid, places, town) {
  const [x, y] = pointOf(grid.basemap.names.at, town);
  const served = places.buses.filter(({ bus }) => Object.values(grid.buses.counts).some((counts) => counts[bus]));
  const away = ({ line, bus }) => {
    const [px, py] = pointOf(grid.buses.at, bus);
    return Math.min(Math.hypot(px - x, py - y), line === undefined ? Infinity : distanceTo(grid.lines.shape[line], x, y));
  };
  return served.map((place) => [place, MILES_PER_DEGREE * away(place)]).sort((a, b) => a[1] - b[1]).slice(0, NEAREST);
}

// A heading, and under it some places, each with any remark.
function neighboursOf(grid, places, place) {
  const { lines, terms } = grid;
  if ("town" in place) {
    const near = nearestTo(grid, places, place.town).map(([each, miles]) => [each, `${miles.toFixed(1)} miles away`]);
    return [`The ${terms.buses} nearest its name on the map, which may not be those that serve it`, near];
  }
  const ends = "line" in place ? [lines.from[place.line], lines.to[place.line]].map((bus) => places.buses[bus]) : null;
  if (grid.radial) return ["Fed by", ends[0] ? [[ends[0]]] : []];
  if (ends) return ["At its ends", ends.map((end) => [end, end.detail])];
  const own = places.lines.filter(({ line }) => lines.from[line] === place.bus || lines.to[line] === place.bus);
  return [`Its ${terms.line}s`, own.map((each) => [each, each.key])];
}

// The figures that a place has, as a heading and a text each. Those before and after are one.
function factsOf(grid, plan, place) {
  const own = figuresOf(grid, plan).filter(({ of }) => of in place);
  const value = Object.fromEntries(own.map((column) => [column.key, column.value(place)]));
  const change = (name) => [`${figures(value[`${name}_before`])} before`, `${figures(value[`${name}_after`])} after`].slice(value[`${name}_before`] === null).join(", ");
  return [
    ...("bus" in place ? Object.keys(grid.buses.counts).map((heading) => [heading, figures(value[heading.toLowerCase()])]) : []),
    ["Hours without power", value.hours_after != null && change("hours")],
    ["Measure", value.measure],
    ["Work in", value.work_in],
    ["Local supply", value.local_supply],
    ["Built in", value.built_in],
    ["Fire risk", value.risk_after != null && change("risk")],
  ].filter(([, text]) => text);
}

function lineFacts(grid, plan, { line }) {
  if (line === undefined) return [];
  const length = [grid.radial ? "Overhead line" : "Length", counted(grid.lines.miles[line], "mile")];
  const whole = grid.hasRisk && !grid.recorded ? [["If on and untreated", figures(plan.horizon.risk[line])]] : [];
  return [...whole, ["State", stateOn(grid, plan, line, [...plan.states.keys()])], length];
}

function costsOf({ lines }, plan, { line, bus }) {
  const burial = lines.cost[line] && lines.alreadyBuried[line] === "0" ? [`Burial would cost ${money(lines.cost[line])}.`] : [];
  return [...(plan.treated.get(line)?.said ?? burial), ...(plan.sitesAt.get(bus) ?? []).map((site) => site.said)];
}

function showCard(grid, places, [plan, second], place) {
  const card = document.getElementById("card");
  card.tabIndex = place ? 0 : -1; // it may scroll
  if (!place) return card.replaceChildren();
  const close = element("button", { type: "button", id: "close-card", "aria-label": "Close the card" }, "\u00d7");
  card.replaceChildren(element("h3", place.name), close, element("p", { class: "caption" }, `${whatItIs(place)}${plan ? `, under ${plan.title}` : ""}`));
  if (!plan) return card.append(element("p", { class: "absent" }, NO_PLAN));
  const facts = [...factsOf(grid, plan, place), ...lineFacts(grid, plan, place)].map(([heading, text]) => element("div", element("dt", heading), element("dd", text)));
  if (facts.length) card.append(element("dl", ...facts), ...costsOf(grid, plan, place).map((text) => element("p", text)));
  const inBrief = (under, each) => factsOf(grid, under, each).map(([name, text]) => `${name}: ${text}.`).join(" ");
  const work = (under) => factsOf(grid, under, place).filter(([name]) => ["Measure", "Local supply"].includes(name)).join();
  if (second && work(second) !== work(plan)) card.append(element("p", `Under the second plan, ${second.title}`, element("small", inBrief(second, place))));
  const [heading, neighbours] = neighboursOf(grid, places, place);
  const item = ([each, remark]) => element("li", linkTo(each), remark && ` (${remark})`, element("small", inBrief(plan, each)));
  if (neighbours.length) card.append(element("h4", heading), element("ul", ...neighbours.map(item)));
  card.append(element("p", { class: "caption" }, whatTheFiguresMean(grid, plan)));
}
