// Saving a figure as SVG, PNG or PDF, and a table that the script made as CSV.

// For each figure that the script draws, a function that gives its title, file name and picture.
const drawnFigures = new Map();

const blobAddress = (text, type) => URL.createObjectURL(new Blob([text], { type }));
const fileStem = (...parts) => parts.filter((part) => part !== null).join("-").replace(/[^\p{L}\p{N}_.-]+/gu, "_");

function download(address, name) {
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
}

// No text can run as a formula, and the byte-order mark lets Excel read accents.
function saveCsv(rows, name) {
  const field = (value) => (typeof value === "string" ? `"${value.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"` : (value ?? ""));
  const text = rows.map((row) => `${row.map(field).join(",")}\n`).join("");
  download(blobAddress(/[^\x00-\x7f]/.test(text) ? `\ufeff${text}` : text, "text/csv"), `${name}.csv`);
}

// A figure that leaves the page takes its title, its study, its days and its caveats with it.
function standAlone({ title, svg, width, height }) {
  const about = [...document.querySelectorAll(".subject > *, header .caution")].map((each) => each.textContent);
  const heading = [];
  for (const text of [title, ...about]) {
    heading.push(...wrapped({ text, x: 8, y: 18 + 16 * heading.length, bold: !heading.length }, width - 24));
  }
  const top = 16 * heading.length + 14;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height + top}"
    viewBox="0 0 ${width} ${height + top}"><rect width="100%" height="100%" fill="white"/>${heading.map(svgMark).join("")}
    <svg y="${top}" width="${width}" height="${height}">${svg}</svg></svg>`;
}

function chartPicture(figure) {
  const image = figure.querySelector("img");
  const svg = new TextDecoder().decode(fromBase64(image.src.split(",")[1]));
  const [width, height] = ["width", "height"].map((side) => Number(image.getAttribute(side)));
  const plan = figure.closest("[data-by=plan]") ? ` (${document.getElementById("budget").selectedOptions[0].dataset.title})` : "";
  return { title: figure.querySelector("h3").textContent + plan, name: figure.dataset.file, svg, width, height };
}

async function saveFigure(picture, format) {
  const address = blobAddress(standAlone(picture), "image/svg+xml");
  if (format === "svg") return download(address, `${picture.name}.svg`);
  const image = format === "pdf" ? document.getElementById("alone") : new Image();
  image.src = address;
  await image.decode();
  if (format === "pdf") {
    document.body.classList.add("alone");
    return print();
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: 3 * image.width, height: 3 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((png) => download(URL.createObjectURL(png), `${picture.name}.png`));
}

document.addEventListener("click", ({ target }) => {
  if (!target.dataset?.save) return;
  const figure = target.closest("figure");
  saveFigure((drawnFigures.get(figure) ?? chartPicture)(figure), target.dataset.save);
});
addEventListener("afterprint", () => document.body.classList.remove("alone"));
