// What lies under the pointer: its place, and a few lines about the day or days that the map shows.

const VALUE_FORMS = {
  flag: (value) => (value >= 0.5 ? "flagged" : "not flagged"),
  share: (value) => `${figures(100 * value)}%`,
  dollars: (value) => `about $${figures(value)}`,
  number: (value) => `about ${figures(value)}`,
};

const near = (box, x, y, reach) => x > box[0] - reach && x < box[2] + reach && y > box[1] - reach && y < box[3] + reach;

function distanceTo(points, x, y) {
  let least = Infinity;
  for (let at = 2; at < points.length; at += 2) {
    const [dx, dy] = [points[at] - points[at - 2], points[at + 1] - points[at - 1]];
    const [px, py] = [x - points[at - 2], y - points[at - 1]];
    const along = Math.min(1, Math.max(0, (px * dx + py * dy) / (dx * dx + dy * dy || 1)));
    least = Math.min(least, Math.hypot(px - along * dx, py - along * dy));
  }
  return least;
}

function encloses(rings, x, y) {
  let inside = false;
  for (const ring of rings) {
    for (let at = 0, last = ring.length - 2; at < ring.length; last = at, at += 2) {
      const along = (y - ring[at + 1]) / (ring[last + 1] - ring[at + 1]);
      if (ring[at + 1] > y !== ring[last + 1] > y && x < ring[at] + along * (ring[last] - ring[at])) inside = !inside;
    }
  }
  return inside;
}

function bubbleAt({ grid: { buses, terms, radial }, places, now, view, when }, x, y, reachOf) {
  const away = (bubble) => Math.hypot(bubble.x - x, bubble.y - y) * view.scale;
  const [bubble] = now.bubbles.filter((each) => away(each) <= reachOf(each)).sort((a, b) => away(a) - away(b));
  if (!bubble) return null;
  const place = places.buses[bubble.buses[0]];
  const numbers = `${capitalised(bubble.buses.length > 1 ? terms.buses : terms.bus)} ${bubble.buses.map((bus) => buses.id[bus]).join(", ")}`;
  return { place, said: [place.name, !radial && numbers, `${figures(bubble.mwh)} ${terms.unit} lost ${when}`] };
}

function siteAt({ grid, places, now, view }, x, y, reach) {
  const here = now.sites.filter(({ bus }) => near(boxOf([pointOf(grid.buses.at, bus)]), x, y, (reach + 3) / view.scale));
  return here.length ? { place: places.buses[here[0].bus], said: here.flatMap((site) => [grid.buses.name[site.bus], ...site.said]) } : null;
}

function lineAt({ grid: { lines }, places, now, view, colouring, aboutLine }, x, y, reach) {
  let [line, best] = [null, Infinity];
  lines.box.forEach((box, at) => {
    if (!near(box, x, y, reach / view.scale)) return;
    const pixels = distanceTo(lines.shape[at], x, y) * view.scale;
    const rank = pixels - Math.min(now.classes[colouring][at], TREATED) / 2; // of two side by side, the bolder matters more
    if (pixels <= reach && rank < best) [line, best] = [at, rank];
  });
  if (line === null) return null;
  const place = places.lines[line];
  return { place, said: [place.name, place.detail && capitalised(place.detail), ...aboutLine(line)] };
}

// Each figure is for the map's day or days alone. What a measure saves in all is left to the card.
function lineUnder({ grid, now, when }, plan, line) {
  if (!plan) return [NO_PLAN];
  const isOff = !grid.recorded && now.days.every((day) => Number(plan.states[day][line]) === OFF);
  const risk = isOff ? 0 : now.risk[line] * riskLeft(grid, plan, line);
  const period = grid.recorded ? "a year" : now.days.length > 1 ? "on its worst day, if it is on" : when;
  return [
    measureOn(grid, plan, line),
    plan.years.line.has(line) && `Work in ${plan.years.line.get(line).said}`,
    stateOn(grid, plan, line, now.days),
    grid.radial && `${figures(now.shed.get(grid.lines.to[line]) ?? 0)} ${grid.terms.unit} lost ${when}`,
    grid.hasRisk && (risk ? `Fire risk left: about ${figures(risk)} ${period}` : "No fire risk is left"),
  ];
}

function tractAt({ grid, shading, view }, x, y, reach) {
  const { tracts } = grid;
  const hit = (box, at) =>
    near(box, x, y, reach / view.scale) && (tracts.rings[at].length ? encloses(tracts.rings[at], x, y) : shading);
  const tract = tracts?.box.findIndex(hit) ?? -1;
  if (tract < 0) return null;
  const value = shading?.values[tract];
  const shade = shading && `${shading.title}: ${value === null ? "not known" : VALUE_FORMS[shading.form](value)}`;
  return { said: [`Census tract ${tracts.id[tract]}`, `${figures(tracts.people[tract])} people`, shade] };
}

// A site wins, then a bubble's centre, a line, and the rest of the bubble. A segment tells of its own loss.
// `reach` is in pixels, and is longer for a finger.
function describePoint(map, px, py, reach) {
  const [x, y] = [(px - map.view.x) / map.view.scale, (py - map.view.y) / map.view.scale];
  return (
    siteAt(map, x, y, reach) ??
    bubbleAt(map, x, y, () => (map.grid.radial ? -1 : reach)) ??
    lineAt(map, x, y, reach) ??
    bubbleAt(map, x, y, (bubble) => bubbleRadius(map, bubble.mwh)) ??
    tractAt(map, x, y, reach)
  );
}
