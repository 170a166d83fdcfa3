// A mark is a path or a text, in pixels. The canvas and a saved SVG file draw the same list of them.

const FONT = "Arial, sans-serif";
const ruler = document.createElement("canvas").getContext("2d");

const fontOf = ({ size = 12, bold }) => `${bold ? 700 : 400} ${size}px ${FONT}`;
const textWidth = (mark) => Object.assign(ruler, { font: fontOf(mark) }).measureText(mark.text).width;

// A mark for each line that the text takes within `width`, from `y` down.
function wrapped(mark, width) {
  const lines = [];
  for (const word of mark.text.match(/\S+/g) ?? []) {
    const text = `${lines.at(-1)} ${word}`;
    if (lines.length && textWidth({ ...mark, text }) <= width) lines[lines.length - 1] = text;
    else lines.push(word);
  }
  return lines.map((text, at) => ({ ...mark, text, y: mark.y + at * ((mark.size ?? 12) + 4) }));
}

function paint(context, marks) {
  context.lineCap = context.lineJoin = "round";
  for (const mark of marks) {
    const { path, text, fill, stroke, width, opacity } = mark;
    if (text) {
      Object.assign(context, { font: fontOf(mark), textAlign: "center", fillStyle: fill, strokeStyle: stroke, lineWidth: width });
      context.strokeText(text, mark.x, mark.y);
      context.fillText(text, mark.x, mark.y);
      continue;
    }
    const shape = new Path2D(path);
    if (fill) {
      Object.assign(context, { fillStyle: fill, globalAlpha: opacity ?? 1 }).fill(shape, "evenodd");
      context.globalAlpha = 1;
    }
    if (stroke) Object.assign(context, { strokeStyle: stroke, lineWidth: width }).stroke(shape);
  }
}

// A text with a stroke is a name on the map: it is centred, and the stroke is its halo.
function svgMark({ path, text, x, y, size = 12, bold, fill, stroke, width, opacity }) {
  const outline = `stroke="${stroke ?? "none"}" stroke-width="${width ?? 0}" stroke-linecap="round" stroke-linejoin="round"`;
  if (path) return `<path d="${path}" fill="${fill ?? "none"}" fill-opacity="${opacity ?? 1}" fill-rule="evenodd" ${outline}/>`;
  const safe = text.replace(/[\x00-\x1f]/g, " ").replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${x}" y="${y}" font-family="${FONT}" font-size="${size}" font-weight="${bold ? 700 : 400}" fill="${fill ?? "#000"}"
    text-anchor="${stroke ? "middle" : "start"}" paint-order="stroke" ${outline}>${safe}</text>`;
}
