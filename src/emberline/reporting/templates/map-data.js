// Unpacking the map's data. Positions become x (east) and y (south), in degrees of latitude.

const TREATED = 2; // the first state of a line that has a measure: buried

const fromBase64 = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

function unpack(holder) {
  const packed = new Blob([fromBase64(holder.textContent)]).stream();
  return new Response(packed.pipeThrough(new DecompressionStream("gzip"))).json();
}

function boxOf(shapes) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const points of shapes) {
    for (let at = 0; at < points.length; at++) {
      box[at % 2] = Math.min(box[at % 2], points[at]);
      box[2 + (at % 2)] = Math.max(box[2 + (at % 2)], points[at]);
    }
  }
  return box;
}

async function loadGrid() {
  const grid = await unpack(document.getElementById("map-data"));
  const { buses, lines, tracts, perDegree, narrowing } = grid;
  const place = (steps) => {
    const points = Float64Array.from(steps, (step, at) => (step / perDegree) * (at % 2 ? -1 : narrowing));
    for (let at = 2; at < points.length; at++) points[at] += points[at - 2];
    return points;
  };
  buses.at = place(buses.at);
  lines.shape = lines.shape.map(place);
  lines.box = lines.shape.map((shape) => boxOf([shape]));
  lines.isPoint = lines.box.map(([west, north, east, south]) => grid.radial && west === east && north === south);
  if (tracts) {
    tracts.at = place(tracts.at);
    tracts.rings = tracts.rings.map((rings) => rings.map(place));
    tracts.box = tracts.rings.map((rings, at) => boxOf([...rings, tracts.at.subarray(2 * at, 2 * at + 2)]));
  }
  grid.box = boxOf([buses.at, ...lines.box, ...(tracts?.box ?? [])]);
  return grid;
}

async function loadPlan(key) {
  const holder = [...document.querySelectorAll("[data-plan]")].find((each) => each.dataset.plan === key);
  return holder ? unpack(holder) : null;
}

// The state of every line and the shed of every bus, on one day or (with day null) over all of them.
function situation(grid, plan, day) {
  const { lines } = grid;
  const count = lines.number.length;
  const [risk, riskClass, daysOff] = [new Float64Array(count), new Uint8Array(count), new Uint16Array(count)];
  const shed = new Map();
  const days = day === null ? [...(plan?.off ?? lines.risk).keys()] : [day];
  for (const each of days) {
    const row = grid.recorded ? 0 : each; // a record has one row, of yearly risk
    const [risks, classes, off] = [lines.risk[row], lines.riskClass[row], plan?.off[each]];
    for (let line = 0; line < count; line++) {
      risk[line] = Math.max(risk[line], risks[line]);
      riskClass[line] = Math.max(riskClass[line], Number(classes[line]));
      if (off?.[line] === "1") daysOff[line]++;
    }
    plan?.shed[each].bus.forEach((bus, at) => shed.set(bus, (shed.get(bus) ?? 0) + plan.shed[each].mwh[at]));
  }
  const state = Uint8Array.from(daysOff, (off) => (off ? 1 : 0));
  for (const line of lines.alreadyBuried) state[line] = TREATED;
  const treated = new Map((plan?.treated ?? []).map((each) => [each.line, each]));
  // A measure short of burial can leave its line off. On such a day, that is what the map shows.
  for (const [line, each] of treated) if (day === null || !daysOff[line]) state[line] = each.state;
  const classes = { state, risk: riskClass, cost: lines.costClass };
  const sites = (plan?.sites ?? []).map((site) => ({ ...site, x: grid.buses.at[2 * site.bus], y: grid.buses.at[2 * site.bus + 1] }));
  return { day, days: days.length, risk, daysOff, treated, classes, sites, places: byPlace(grid, shed) };
}

// The buses of one substation share a position, so they share a bubble. The largest comes first.
function byPlace({ buses, radial }, shed) {
  const places = new Map();
  for (const [bus, mwh] of shed) {
    const [x, y] = buses.at.subarray(2 * bus, 2 * bus + 2);
    const key = radial ? bus : `${x.toFixed(5)} ${y.toFixed(5)}`;
    if (!places.has(key)) places.set(key, { x, y, mwh: 0, buses: [] });
    places.get(key).mwh += mwh;
    places.get(key).buses.push(bus);
  }
  return [...places.values()].sort((a, b) => b.mwh - a.mwh);
}
