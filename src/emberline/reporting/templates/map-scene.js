// What the map shows, as a list of marks in screen pixels. The canvas and the SVG file draw the same list.

// Canvases draw many short paths far faster than one long one.
const SHAPES_PER_MARK = 40;
const FEW = 300; // treated lines that can each be drawn boldly
const MILES_PER_DEGREE = 69.1;

const figures = (value) => value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0Z`;
const bubbleLook = (grid) => ({ fill: grid.shedColour, stroke: grid.shedColour, width: 0.8, opacity: 0.3 });
const siteMark = (grid, x, y) => ({ path: `M${x} ${y - 8}l8 8l-8 8l-8-8Z`, fill: grid.siteColour, stroke: "#1d2733", width: 1.3 });
const dotRadius = (width, boldness = 1) => (2.2 + 0.5 * width) * boldness;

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

function tractMarks({ grid, shading, view }) {
  const { tracts } = grid;
  if (!tracts) return [];
  return tracts.rings.flatMap((rings, at) => {
    if (!inView(tracts.box[at], view)) return [];
    const fill = !shading ? grid.land : shading.values[at] === null ? "#ffffff" : shading.colours[shading.classes[at]];
    if (rings.length) {
      const large = (tracts.box[at][2] - tracts.box[at][0]) * view.scale > 7;
      const path = rings.map((ring) => `${pathOf(ring, view)}Z`).join("");
      return { path, fill, stroke: large ? "#ffffff" : null, width: 0.6 };
    }
    if (!shading) return [];
    const [x, y] = [tracts.at[2 * at] * view.scale + view.x, tracts.at[2 * at + 1] * view.scale + view.y];
    return { path: `M${x - 4} ${y - 4}h8v8h-8Z`, fill, stroke: "#b9beb6", width: 0.4 };
  });
}

// A list of marks for each class of the chosen scale.
function lineMarks({ grid, now, colouring, view }) {
  const scale = grid.scales[colouring];
  const spacing = view.scale * (grid.box[2] - grid.box[0]) / Math.sqrt(grid.lines.shape.length);
  const boldness = Math.min(1.4, Math.max(0.55, spacing / 14));
  const [paths, dots] = [scale.colours.map(() => []), scale.colours.map(() => [])];
  grid.lines.shape.forEach((shape, line) => {
    if (!inView(grid.lines.box[line], view)) return;
    const at = now.classes[colouring][line];
    if (!grid.lines.isPoint[line]) return paths[at].push(pathOf(shape, view));
    const path = circle(shape[0] * view.scale + view.x, shape[1] * view.scale + view.y, dotRadius(scale.widths[at], Math.min(boldness, 1)));
    dots[at].push({ path, fill: scale.colours[at], stroke: "#ffffff", width: 0.6 });
  });
  return paths.map((each, at) => [...marksOf(each, { stroke: scale.colours[at], width: scale.widths[at] * boldness }), ...dots[at]]);
}

function bubbleMarks(map) {
  const { scale, x, y } = map.view;
  return map.now.places.map((place) => ({
    path: circle(place.x * scale + x, place.y * scale + y, bubbleRadius(map, place.mwh)),
    ...bubbleLook(map.grid),
  }));
}

function sceneOf(map) {
  const lines = lineMarks(map);
  const buried = map.colouring === "state" ? lines.splice(TREATED).flat() : [];
  const bold = map.now.treated.size <= FEW ? buried.filter((mark) => !mark.fill) : [];
  for (const mark of bold) mark.width = map.grid.radial ? 2.6 : Math.max(mark.width, 3.5); // they are short, and must be seen
  const halos = bold.map((mark) => ({ ...mark, stroke: "#ffffff", width: mark.width + (map.grid.radial ? 1 : 2) }));
  const bubbles = map.bubbles ? bubbleMarks(map) : [];
  const { scale, x, y } = map.view;
  const sites = map.now.sites.map((site) => siteMark(map.grid, site.x * scale + x, site.y * scale + y));
  // On a radial network each bubble lies on its own segment, and would hide it.
  const middle = map.grid.radial ? [...bubbles, ...lines.flat()] : [...lines.flat(), ...bubbles];
  return [...tractMarks(map), ...middle, ...halos, ...buried, ...sites];
}

// A bar of a round number of miles, which says whether this is a town or a state.
function distanceKey({ view }) {
  const most = (70 * MILES_PER_DEGREE) / view.scale;
  const miles = [5, 2, 1].map((step) => step * 10 ** Math.floor(Math.log10(most))).find((each) => each <= most);
  const half = (miles * view.scale) / MILES_PER_DEGREE / 2;
  const text = `${figures(miles)} ${miles === 1 ? "mile" : "miles"}`;
  return { text, size: 2 * half + 2, tall: 10, toScale: true, path: `M${-half}-3v6M${half}-3v6M${-half} 0H${half}`, stroke: "#1d2733", width: 1 };
}

// Rows of a title and its keys. A key's mark is drawn about the origin, in a square of side `size`.
function legendOf(map) {
  const { grid, now, shading } = map;
  const scale = grid.scales[map.colouring];
  const overAll = now.days > 1 ? { state: " on any day", risk: grid.recorded ? "" : " on the worst day" }[map.colouring] : "";
  const keys = (labels, look) => labels.map((text, at) => ({ text, size: 18, ...look(at) }));
  const dot = (at) => ({ path: circle(0, 0, dotRadius(scale.widths[at])), fill: scale.colours[at] });
  const stroke = (at) => ({ path: "M-8 0H8", stroke: scale.colours[at], width: 1 + scale.widths[at] });
  const line = grid.lines.isPoint.every(Boolean) ? dot : stroke;
  const labels = scale.labels.map((text, at) => (map.colouring === "state" && at === 1 ? text + overAll : text));
  const rows = [{ title: scale.title + (map.colouring === "risk" ? overAll : ""), keys: keys(labels, line) }];
  if (now.sites.length) rows[0].keys.push({ text: "Local supply", size: 18, ...siteMark(grid, 0, 0) });
  if (map.bubbles && now.places.length) {
    const round = Number(now.places[0].mwh.toPrecision(1));
    const bubbles = [round / 10, round / 2].map((mwh) => {
      const radius = bubbleRadius(map, mwh);
      return { text: `${figures(mwh)} ${grid.terms.unit}`, size: 2 * radius + 2, toScale: true, path: circle(0, 0, radius), ...bubbleLook(grid) };
    });
    rows.push({ title: "Power lost", keys: bubbles });
  }
  if (shading) {
    const square = (at) => ({ path: "M-8-6H8V6H-8Z", fill: shading.colours[at], stroke: "#b9beb6", width: 0.5 });
    rows.push({ title: shading.title, keys: keys(shading.labels, square) });
  }
  return [...rows, { title: "Distance", keys: [distanceKey(map)] }];
}

function paint(context, marks) {
  context.lineCap = context.lineJoin = "round";
  for (const { path, fill, stroke, width, opacity } of marks) {
    const shape = new Path2D(path);
    if (fill) {
      Object.assign(context, { fillStyle: fill, globalAlpha: opacity ?? 1 }).fill(shape, "evenodd");
      context.globalAlpha = 1;
    }
    if (stroke) Object.assign(context, { strokeStyle: stroke, lineWidth: width }).stroke(shape);
  }
}

function svgMark({ path, fill, stroke, width, opacity }) {
  return `<path d="${path}" fill="${fill ?? "none"}" fill-opacity="${opacity ?? 1}" fill-rule="evenodd"
    stroke="${stroke ?? "none"}" stroke-width="${width ?? 0}" stroke-linecap="round" stroke-linejoin="round"/>`;
}

function svgText(text, x, y, bold = false) {
  const safe = text.replace(/[\x00-\x1f]/g, " ").replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${x}" y="${y}" font-family="Arial, sans-serif" font-size="12" font-weight="${bold ? 700 : 400}">${safe}</text>`;
}

// The scene above its legend, which has a column for each row of the page's.
function pictureOf(map) {
  const { width, height } = map.view;
  const rows = legendOf(map);
  let bottom = height;
  const legend = rows.flatMap(({ title, keys }, column) => {
    const x = 8 + (column * width) / rows.length;
    let y = height + 26;
    const drawn = keys.map((key) => {
      const [step, tall] = [key.size, key.tall ?? key.size].map((side) => Math.max(side, 18));
      y += tall;
      const middle = y - tall / 2;
      return `<g transform="translate(${x + step / 2} ${middle})">${svgMark(key)}</g>${svgText(key.text, x + step + 6, middle + 4)}`;
    });
    bottom = Math.max(bottom, y + 8);
    return [svgText(title, x, height + 20, true), ...drawn];
  });
  const scene = `<svg width="${width}" height="${height}">${sceneOf(map).map(svgMark).join("")}</svg>`;
  return { svg: scene + legend.join(""), width, height: bottom };
}
