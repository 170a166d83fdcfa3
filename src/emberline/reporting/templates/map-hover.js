// What lies under the pointer, in words.

const REACH = 5; // pixels

const VALUE_FORMS = {
  flag: (value) => (value >= 0.5 ? "flagged" : "not flagged"),
  share: (value) => `${figures(100 * value)}%`,
  dollars: (value) => `about $${figures(value)}`,
  number: (value) => `about ${figures(value)}`,
};

const money = (millions) => (millions >= 1000 ? `$${figures(millions / 1000)} billion` : `$${figures(millions)} million`);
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

function placeAt(map, x, y, reachOf) {
  if (!map.bubbles) return null;
  const away = (place) => Math.hypot(place.x - x, place.y - y) * map.view.scale;
  const [place] = map.now.places.filter((each) => away(each) <= reachOf(each)).sort((a, b) => away(a) - away(b));
  if (!place) return null;
  const { name, id } = map.grid.buses;
  const { terms } = map.grid;
  const noun = (place.buses.length > 1 ? terms.buses : terms.bus).replace(/./, (first) => first.toUpperCase());
  const buses = map.grid.radial ? [] : [`${noun} ${place.buses.map((bus) => id[bus]).join(", ")}`];
  return [name[place.buses[0]], ...buses, `${figures(place.mwh)} ${terms.unit} lost`];
}

function siteAt({ grid, now, view }, x, y) {
  const here = now.sites.filter((site) => Math.hypot(site.x - x, site.y - y) * view.scale <= 8);
  return here.length ? here.flatMap((site) => [grid.buses.name[site.bus], ...site.said]) : null;
}

function lineAt({ grid, now, view }, x, y) {
  const { lines, buses } = grid;
  let [line, best] = [null, Infinity];
  lines.box.forEach((box, at) => {
    if (!near(box, x, y, REACH / view.scale)) return;
    const pixels = distanceTo(lines.shape[at], x, y) * view.scale;
    const rank = pixels - Math.min(now.classes.state[at], TREATED); // of two side by side, the buried or dark one matters more
    if (pixels <= REACH && rank < best) [line, best] = [at, rank];
  });
  if (line === null) return null;
  const [on, shut] = grid.scales.state.labels;
  const off = now.days > 1 ? `${shut} on ${now.daysOff[line]} of ${now.days} ${grid.recorded ? "dates" : "days"}` : shut;
  const buried = lines.alreadyBuried.includes(line) ? "Already underground" : "Buried";
  const state = now.classes.state[line] === TREATED ? buried : now.daysOff[line] ? off : on;
  const own = lines.name[line] ? `${lines.name[line]}, ` : "";
  const lost = now.places.find((place) => place.buses[0] === lines.to[line])?.mwh ?? 0;
  const heading = grid.radial
    ? [buses.name[lines.to[line]], `${state}; ${figures(lost)} ${grid.terms.unit} lost`]
    : [`${buses.name[lines.from[line]]} to ${buses.name[lines.to[line]]}`, `${state} (${own}${grid.terms.line} ${lines.number[line]})`];
  const when = grid.recorded ? " a year" : now.days > 1 ? " on its worst day" : "";
  return [
    ...heading,
    `${figures(lines.miles[line])} miles, ${money(lines.cost[line])} to bury`,
    ...(now.treated.get(line)?.said ?? []),
    ...(grid.hasRisk ? [`Fire risk${when}: ${now.risk[line] ? "about " : ""}${figures(now.risk[line])}`] : []),
  ];
}

function tractAt({ grid, shading, view }, x, y) {
  const { tracts } = grid;
  const hit = (box, at) =>
    near(box, x, y, REACH / view.scale) && (tracts.rings[at].length ? encloses(tracts.rings[at], x, y) : shading);
  const tract = tracts?.box.findIndex(hit) ?? -1;
  if (tract < 0) return null;
  const said = [`Census tract ${tracts.id[tract]}`, `${figures(tracts.people[tract])} people`];
  const value = shading?.values[tract];
  return shading ? [...said, `${shading.title}: ${value === null ? "not known" : VALUE_FORMS[shading.form](value)}`] : said;
}

// A site wins, then a bubble's centre, a line, and the rest of the bubble. A segment tells of its own loss.
function describePoint(map, px, py) {
  const [x, y] = [(px - map.view.x) / map.view.scale, (py - map.view.y) / map.view.scale];
  return (
    siteAt(map, x, y) ??
    placeAt(map, x, y, () => (map.grid.radial ? -1 : REACH)) ??
    lineAt(map, x, y) ??
    placeAt(map, x, y, (place) => bubbleRadius(map, place.mwh)) ??
    tractAt(map, x, y)
  );
}
