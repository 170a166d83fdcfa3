// Unpacking what payload.py wrote. Positions become x (east) and y (south), in degrees of latitude.

const [UNDERGROUND, ON, UNFED, OFF, TREATED] = [0, 1, 2, 3, 4]; // the classes of the scale of states

function unpack(holder) {
  const packed = new Blob([fromBase64(holder.textContent)]).stream();
  return new Response(packed.pipeThrough(new DecompressionStream("gzip"))).json();
}

const sparse = ({ at, value }) => new Map(at.map((each, k) => [each, value[k]]));
const outcomeOf = ({ outcome }) => outcome && { hours: sparse(outcome.hours), risk: sparse(outcome.risk) };
const pointOf = (points, at) => points.subarray(2 * at, 2 * at + 2);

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
  const grid = await unpack(document.getElementById("study-data"));
  if (grid.map) addPositions(Object.assign(grid, grid.map));
  return grid;
}

function addPositions(grid) {
  const { buses, lines, tracts, basemap, perDegree, narrowing } = grid;
  const paths = ({ steps, sizes }) => {
    const points = new Float64Array(steps.length);
    for (let at = 0, x = 0, y = 0; at < steps.length; at += 2) {
      points[at] = ((x += steps[at]) / perDegree) * narrowing;
      points[at + 1] = -(y += steps[at + 1]) / perDegree;
    }
    let end = 0;
    return sizes.map((size) => points.subarray(end, (end += 2 * size)));
  };
  [buses.at] = paths(grid.busPoints);
  lines.shape = paths(grid.lineShapes);
  lines.overhead = new Map(Object.entries(grid.overhead).map(([line, parts]) => [Number(line), paths(parts)]));
  lines.box = lines.shape.map((shape) => boxOf([shape]));
  lines.isPoint = lines.box.map(([west, north, east, south]) => grid.radial && west === east && north === south);
  if (tracts) {
    const rings = paths(tracts.rings);
    let end = 0;
    [tracts.at] = paths(tracts.at);
    tracts.rings = tracts.ringCounts.map((count) => rings.slice(end, (end += count)));
    tracts.box = tracts.rings.map((own, at) => boxOf([...own, pointOf(tracts.at, at)]));
  }
  if (basemap) {
    basemap.box = boxOf(paths(basemap.corners));
    [basemap.names.at] = paths(basemap.names.at);
    for (const layer of basemap.layers) {
      layer.paths = paths(layer.paths);
      layer.box = layer.paths.map((path) => boxOf([path]));
    }
  }
  grid.box = boxOf([buses.at, ...lines.box, ...(tracts?.box ?? [])]);
}

// Null for a run that gave no plan. `before` is the outcome with nothing built, on the same days, if known.
async function loadPlan(grid, key) {
  const holder = [...document.querySelectorAll("[data-plan]")].find((each) => each.dataset.plan === key);
  if (!holder) return null;
  const plan = await unpack(holder);
  const treated = new Map(plan.treated.map((each) => [each.line, each]));
  const sitesAt = new Map();
  for (const site of plan.sites) sitesAt.set(site.bus, [...(sitesAt.get(site.bus) ?? []), site]);
  const horizon = grid.horizons[plan.horizon];
  const years = { line: new Map(plan.years?.line), bus: new Map(plan.years?.bus) };
  return { ...plan, key, treated, sitesAt, years, horizon, before: outcomeOf(horizon), after: outcomeOf(plan) };
}

// The state of every line and the shed of every bus, on one day or (with day null) over all of them.
function situation(grid, plan, day) {
  const { lines } = grid;
  const count = lines.number.length;
  const [risk, riskClass, state] = [new Float64Array(count), new Uint8Array(count), new Uint8Array(count).fill(ON)];
  const shed = new Map();
  const days = day === null ? [...(plan?.states ?? lines.risk).keys()] : [day];
  for (const each of days) {
    const row = grid.recorded ? 0 : each; // a record has one row, of yearly risk
    const [risks, classes, states] = [lines.risk[row], lines.riskClass[row], plan?.states[each]];
    for (let line = 0; line < count; line++) {
      risk[line] = Math.max(risk[line], risks[line]);
      riskClass[line] = Math.max(riskClass[line], Number(classes[line]));
      if (states) state[line] = Math.max(state[line], Number(states[line]));
    }
    if (plan) sparse(plan.shed[each]).forEach((mwh, bus) => shed.set(bus, (shed.get(bus) ?? 0) + mwh));
  }
  for (let line = 0; line < count; line++) if (state[line] === ON && lines.alreadyBuried[line] === "1") state[line] = UNDERGROUND;
  // A measure need not keep its line on. On such a day, that is what the map shows.
  for (const [line, each] of plan?.treated ?? []) if (day === null || state[line] === ON) state[line] = each.state;
  const year = Uint8Array.from(state, (_, line) => plan?.years.line.get(line)?.shade ?? 0);
  const classes = { state, year, risk: riskClass, cost: lines.costClass };
  const sites = [...(plan?.sitesAt ?? [])].map(([bus, own]) => ({ bus, said: own.map((site) => site.size), shade: plan.years.bus.get(bus)?.shade }));
  return { day, days, risk, classes, sites, shed, bubbles: bubblesOf(grid, shed) };
}

// The buses of one substation share a position, so they share a bubble. The largest comes first.
function bubblesOf({ buses, radial }, shed) {
  const bubbles = new Map();
  for (const [bus, mwh] of [...shed].sort((a, b) => b[1] - a[1])) {
    const [x, y] = pointOf(buses.at, bus);
    const key = radial ? bus : `${x.toFixed(5)} ${y.toFixed(5)}`;
    if (!bubbles.has(key)) bubbles.set(key, { x, y, mwh: 0, buses: [] });
    bubbles.get(key).mwh += mwh;
    bubbles.get(key).buses.push(bus);
  }
  return [...bubbles.values()].sort((a, b) => b.mwh - a.mwh);
}
