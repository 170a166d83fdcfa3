// What the map shows, as marks in screen pixels, and its legend.

// Canvases draw many short paths far faster than one long one.
const SHAPES_PER_MARK = 40;
const FEW = 300; // treated lines that can each be drawn boldly
const PIXELS_A_NAME = 7000;
const INK = "#1d2733";

// For each colouring, the first class that is about a plan's work. From there on, lines are drawn on top.
const FIRST_WORK = { state: TREATED, change: 2, year: 1 };

const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0Z`;
const bubbleLook = ({ colours }) => ({ fill: colours.shed, stroke: colours.shed, width: 0.8, opacity: 0.3 });
const siteMark = (fill, x, y) => ({ path: `M${x} ${y - 8}l8 8l-8 8l-8-8Z`, fill, stroke: INK, width: 1.3 });
const dotRadius = (width, boldness = 1) => (2.2 + 0.5 * width) * boldness;
const onScreen = ([x, y], view) => [x * view.scale + view.x, y * view.scale + view.y];

function bubbleRadius({ grid, now, view }, mwh) {
  const largest = grid.largestShed[now.day === null ? 0 : 1];
  return Math.max(1.2, grid.largestBubble * Math.min(1, view.width / 676) * Math.sqrt(mwh / largest));
}

function pathOf(points, { scale, x, y }) {
  let path = "";
  let [lastX, lastY] = [Infinity, Infinity];
  for (let at = 0; at < points.length; at += 2) {
    const px = Math.round(10 * (points[at] * scale + x)) / 10;
    const py = Math.round(10 * (points[at + 1] * scale + y)) / 10;
    if (Math.abs(px - lastX) + Math.abs(py - lastY) < 0.8 && at + 2 < points.length) continue;
    path += `${at ? "L" : "M"}${px} ${py}`;
    [lastX, lastY] = [px, py];
  }
  return path;
}

function inView([west, north, east, south], { scale, x, y, width, height }) {
  return east * scale + x > -9 && west * scale + x < width + 9 && south * scale + y > -9 && north * scale + y < height + 9;
}

function marksOf(paths, look) {
  const marks = [];
  for (let at = 0; at < paths.length; at += SHAPES_PER_MARK) {
    marks.push({ ...look, path: paths.slice(at, at + SHAPES_PER_MARK).join("") });
  }
  return marks;
}

function tractMarks({ grid, shading, colouring, view }) {
  const { tracts } = grid;
  if (!tracts || (colouring === "change" && grid.basemap)) return [];
  return tracts.rings.flatMap((rings, at) => {
    if (!inView(tracts.box[at], view)) return [];
    const fill = !shading ? grid.colours.land : shading.values[at] === null ? "#ffffff" : shading.colours[shading.classes[at]];
    if (rings.length) {
      const large = (tracts.box[at][2] - tracts.box[at][0]) * view.scale > 7;
      const path = rings.map((ring) => `${pathOf(ring, view)}Z`).join("");
      return { path, fill, stroke: large ? "#ffffff" : null, width: 0.6 };
    }
    if (!shading) return [];
    const [x, y] = onScreen(pointOf(tracts.at, at), view);
    return { path: `M${x - 4} ${y - 4}h8v8h-8Z`, fill, stroke: "#b9beb6", width: 0.4 };
  });
}

// The land and water, and then the borders, which go over the tracts.
function basemapMarks({ grid: { basemap }, view }) {
  if (!basemap) return [[], []];
  const [fills, strokes] = [[{ path: `M0 0H${view.width}V${view.height}H0Z`, fill: basemap.colours.water }], []];
  for (const { paths, box, fill, stroke, width } of basemap.layers) {
    const seen = paths.filter((_, at) => inView(box[at], view)).map((path) => pathOf(path, view));
    if (fill) fills.push(...marksOf(seen, { fill }));
    if (stroke) strokes.push(...marksOf(seen, { stroke, width }));
  }
  return [fills, strokes];
}

function nameMarks({ grid: { basemap }, view, selected }) {
  const { names, colours, nameSize: size } = basemap ?? {};
  const chosen = selected && "town" in selected && onScreen(pointOf(names.at, selected.town), view);
  return (names?.name ?? []).flatMap((text, at) => {
    const isSelected = selected?.town === at;
    if (names.scale[at] > view.scale && !isSelected) return [];
    const [x, y] = onScreen(pointOf(names.at, at), view);
    if (y < 20 || y > view.height - 4 || Math.min(x, view.width - x) < Math.max(text.length * size * 0.28, 4)) return [];
    if (chosen && !isSelected && Math.abs(x - chosen[0]) < 80 && Math.abs(y - chosen[1] + 5) < 22) return [];
    const fill = names.isTown[at] === "1" ? colours.town : colours.county;
    const name = { text, x, y: y - (isSelected ? 16 : 6), size, bold: isSelected, fill, stroke: "#ffffff", width: 2.5 };
    return names.isTown[at] === "1" ? [{ path: `M${x - 2} ${y - 2}h4v4h-4Z`, fill }, name] : [name];
  });
}

// Where few buses are in view, each is named, unless that would cover another name.
function withBusNames({ grid, places, view, selected }, names) {
  const spot = ({ bus }) => onScreen(pointOf(grid.buses.at, bus), view);
  const seen = places.buses.filter((place) => spot(place).every((at, axis) => at > 0 && at < (axis ? view.height - 24 : view.width)));
  const isFew = seen.length <= (view.width * view.height) / PIXELS_A_NAME;
  const taken = names.filter((mark) => mark.text).map((mark) => ({ ...mark, half: textWidth(mark) / 2 }));
  for (const place of seen.filter((each) => isFew || each === selected).sort((a, b) => (b === selected) - (a === selected))) {
    const [x, y] = spot(place);
    const mark = { text: place.name, x, y: y + (place === selected ? 27 : 16), size: 10, fill: "#3d4a8c", stroke: "#ffffff", width: 2.5 };
    const half = textWidth(mark) / 2;
    if (half > Math.min(x, view.width - x) || taken.some((other) => Math.abs(other.y - mark.y) < 13 && Math.abs(other.x - x) < other.half + half + 4)) continue;
    taken.push({ ...mark, half });
    names.push(mark);
  }
  return names;
}

// Cable is never treated, and has no fire risk. It is in the first class, unless it is without power.
function classOfCable({ colouring }, own) {
  return colouring === "state" && (own === OFF || own === UNFED) ? own : 0;
}

// A list of marks for each class of the chosen scale.
function lineMarks(map) {
  const { grid, now, colouring, view } = map;
  const scale = grid.scales[colouring];
  const spacing = view.scale * (grid.box[2] - grid.box[0]) / Math.sqrt(grid.lines.shape.length);
  const boldness = Math.min(1.4, Math.max(0.55, spacing / 14));
  const [paths, dots] = [scale.colours.map(() => []), scale.colours.map(() => [])];
  let work = 0;
  grid.lines.shape.forEach((shape, line) => {
    const at = Number(now.classes[colouring][line]);
    work += at >= FIRST_WORK[colouring];
    if (!inView(grid.lines.box[line], view)) return;
    const overhead = grid.lines.overhead.get(line);
    if (overhead) paths[classOfCable(map, at)].push(pathOf(shape, view));
    if (!grid.lines.isPoint[line]) return paths[at].push(...(overhead ?? [shape]).map((part) => pathOf(part, view)));
    const path = circle(...onScreen(shape, view), dotRadius(scale.widths[at], Math.min(boldness, 1)));
    dots[at].push({ path, fill: scale.colours[at], stroke: "#ffffff", width: 0.6 });
  });
  return paths.map((each, at) => {
    const look = { stroke: scale.colours[at], width: scale.widths[at] * boldness };
    if (!(at >= FIRST_WORK[colouring] && work <= FEW)) return [...marksOf(each, look), ...dots[at]];
    look.width = grid.radial ? 2.6 : Math.max(look.width, 3.5); // they are short, and must be seen
    return [...marksOf(each, { stroke: "#ffffff", width: look.width + (grid.radial ? 1 : 2) }), ...marksOf(each, look), ...dots[at]];
  });
}

// The points that a place covers.
function pointsOf({ lines, buses, basemap }, { line, bus, town }) {
  if (line !== undefined) return lines.shape[line];
  return bus !== undefined ? pointOf(buses.at, bus) : pointOf(basemap.names.at, town);
}

// A glow under the chosen line, and a ring round the chosen place where that is too small to see.
function selectionMarks({ grid, view, selected }) {
  if (!selected) return [[], []];
  const points = pointsOf(grid, selected);
  const [west, north, east, south] = boxOf([points]);
  const ring = circle(...onScreen([(west + east) / 2, (north + south) / 2], view), 12);
  const isSmall = Math.max(east - west, south - north) * view.scale < 16;
  const glow = { path: pathOf(points, view), stroke: "#ffe14d", width: 12 };
  return isSmall ? [[], [{ path: ring, stroke: "#ffe14d", width: 6 }, { path: ring, stroke: INK, width: 2 }]] : [[glow], []];
}

function sceneOf(map) {
  const { grid, now, view } = map;
  const lines = lineMarks(map);
  const work = lines.splice(FIRST_WORK[map.colouring] ?? lines.length).flat();
  const bubbles = now.bubbles.map(({ x, y, mwh }) => ({ path: circle(...onScreen([x, y], view), bubbleRadius(map, mwh)), ...bubbleLook(grid) }));
  const fillOf = (shade) => (map.colouring === "year" ? grid.scales.year.colours[shade] : grid.colours.site);
  const sites = now.sites.map(({ bus, fill, shade }) => siteMark(fill ?? fillOf(shade), ...onScreen(pointOf(grid.buses.at, bus), view)));
  // On a radial network each bubble lies on its own segment, and would hide it.
  const middle = grid.radial ? [bubbles, ...lines] : [...lines, bubbles];
  const [[land, borders], [glow, ring]] = [basemapMarks(map), selectionMarks(map)];
  return [land, tractMarks(map), borders, glow, ...middle, work, sites, ring, withBusNames(map, nameMarks(map))].flat();
}

// A bar of a round number of miles, which says whether this is a town or a state.
function distanceKey({ view }) {
  const most = (70 * MILES_PER_DEGREE) / view.scale;
  const miles = [5, 2, 1].map((step) => step * 10 ** Math.floor(Math.log10(most))).find((each) => each <= most);
  const half = (miles * view.scale) / MILES_PER_DEGREE / 2;
  return { label: counted(miles, "mile"), size: 2 * half + 2, tall: 10, toScale: true, path: `M${-half}-3v6M${half}-3v6M${-half} 0H${half}`, stroke: INK, width: 1 };
}

// Rows of a title and its keys. A key's mark is drawn about the origin, in a square of side `size`.
function legendOf(map) {
  const { grid, now, shading, colouring } = map;
  const scale = grid.scales[colouring];
  const isOverDays = now.days.length > 1;
  const keys = (labels, look) => labels.map((label, at) => ({ label, size: 18, ...look(at) })).filter(({ label }) => label);
  const dot = (at) => ({ path: circle(0, 0, dotRadius(scale.widths[at])), fill: scale.colours[at] });
  const stroke = (at) => ({ path: "M-8 0H8", stroke: scale.colours[at], width: 1 + scale.widths[at] });
  const anyDay = (at) => (colouring === "state" && isOverDays && (at === OFF || at === UNFED) ? " on any day" : "");
  const labels = scale.labels.map((label, at) => label && label + anyDay(at));
  const title = colouring !== "risk" ? scale.title : `${scale.title} before any work${isOverDays && !grid.recorded ? ", on the worst day" : ""}`;
  const rows = [{ title, keys: keys(labels, grid.lines.isPoint.every(Boolean) ? dot : stroke) }];
  if (now.sites.length) rows[0].keys.push({ label: "Local supply", size: 18, ...siteMark(["change", "year"].includes(colouring) ? "#ffffff" : grid.colours.site, 0, 0) });
  if (now.bubbles.length) {
    const round = Number(now.bubbles[0].mwh.toPrecision(1));
    const bubbles = [round / 10, round / 2].map((mwh) => {
      const radius = bubbleRadius(map, mwh);
      return { label: `${figures(mwh)} ${grid.terms.unit}`, size: 2 * radius + 2, toScale: true, path: circle(0, 0, radius), ...bubbleLook(grid) };
    });
    rows.push({ title: "Power lost", keys: bubbles });
  }
  if (shading) {
    const square = (at) => ({ path: "M-8-6H8V6H-8Z", fill: shading.colours[at], stroke: "#b9beb6", width: 0.5 });
    rows.push({ title: shading.title, keys: keys(shading.labels, square) });
  }
  return [...rows, { title: "Distance", keys: [distanceKey(map)] }];
}

// The scene above its legend, whose keys run on to the next line where the map is narrow.
function pictureOf(map) {
  const { width, height } = map.view;
  const parts = [`<svg width="${width}" height="${height}">${sceneOf(map).map(svgMark).join("")}</svg>`];
  let y = height + 6;
  const write = (mark) => {
    const lines = wrapped({ ...mark, x: 8, y: y + 14 }, width - 24);
    parts.push(...lines.map(svgMark));
    y = lines.at(-1).y + 4;
  };
  for (const { title, keys } of legendOf(map)) {
    write({ text: title, bold: true });
    const step = Math.max(18, ...keys.map((key) => key.tall ?? key.size));
    let x = 8;
    for (const key of keys) {
      const room = key.size + 6 + textWidth({ text: key.label });
      if (x > 8 && x + room > width - 16) [x, y] = [8, y + step];
      parts.push(`<g transform="translate(${x + key.size / 2} ${y + step / 2})">${svgMark(key)}</g>`);
      parts.push(svgMark({ text: key.label, x: x + key.size + 6, y: y + step / 2 + 4 }));
      x += room + 16;
    }
    y += step + 2;
  }
  if (map.grid.basemap) write({ text: map.grid.basemap.credit, size: 10, fill: "#56616e" });
  return { title: map.title, name: map.name, svg: parts.join(""), width, height: y + 6 };
}
