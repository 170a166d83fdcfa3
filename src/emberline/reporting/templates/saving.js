// Saving a figure as SVG, PNG or PDF, and printing the page.

const svgAddress = (svg) => URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));

function download(address, name) {
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
}

function wrapped(text, characters) {
  return text.match(new RegExp(`\\S.{0,${characters}}(?=\\s|$)|\\S+`, "g")) ?? [];
}

// A figure that leaves the page takes its title, its study, its days and its caveats with it.
function standAlone(title, { svg, width, height }) {
  const about = [...document.querySelectorAll(".subject > *, header .caution")].map((each) => each.textContent);
  const lines = [title, ...about].flatMap((text, at) => wrapped(text, Math.floor(width / 7)).map((line) => [line, at]));
  const top = 16 * lines.length + 14;
  const heading = lines.map(([line, at], row) => svgText(line, 8, 18 + 16 * row, at === 0));
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height + top}"
    viewBox="0 0 ${width} ${height + top}"><rect width="100%" height="100%" fill="white"/>${heading.join("")}
    <svg y="${top}" width="${width}" height="${height}">${svg}</svg></svg>`;
}

function chartPicture(figure) {
  const image = figure.querySelector("img");
  const svg = new TextDecoder().decode(fromBase64(image.src.split(",")[1]));
  const [width, height] = ["width", "height"].map((side) => Number(image.getAttribute(side)));
  return { svg, width, height };
}

async function saveFigure(svg, name, format) {
  const address = svgAddress(svg);
  if (format === "svg") return download(address, `${name}.svg`);
  const image = format === "pdf" ? document.getElementById("alone") : new Image();
  image.src = address;
  await image.decode();
  if (format === "pdf") {
    document.body.classList.add("alone");
    return print();
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: 3 * image.width, height: 3 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((png) => download(URL.createObjectURL(png), `${name}.png`));
}

function offerSaving(map, planName) {
  document.addEventListener("click", ({ target }) => {
    if (!target.dataset?.save) return;
    const figure = target.closest("figure");
    const isMap = figure.matches(".map");
    const plan = figure.closest("[data-by=plan]") ? ` (${planName()})` : "";
    const title = figure.querySelector(isMap ? "#map-status" : "h3").textContent + plan;
    const picture = isMap ? map.picture() : chartPicture(figure);
    saveFigure(standAlone(title, picture), figure.dataset.name, target.dataset.save);
  });

  // A table that is left folded is not printed, but every copy should say where its figures came from.
  addEventListener("beforeprint", () => (document.querySelector("[data-name=provenance]").open = true));
  addEventListener("afterprint", () => document.body.classList.remove("alone"));
}
