// The map's canvas and controls. While the map moves, only its last picture is shifted and scaled,
// so a frame costs the same on any grid. It is drawn afresh once it rests.

const REST = 120; // milliseconds
const DEEPEST_ZOOM = 400;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

class MapView {
  pointers = new Map();
  still = document.createElement("canvas");

  constructor(figure, grid) {
    this.grid = grid;
    this.part = (selector) => figure.querySelector(selector);
    this.canvas = this.part("canvas");
    const shadings = grid.tracts?.shadings ?? [];
    this.part("#shading").append(...shadings.map(({ title }, at) => new Option(title, at)));
    this.part("#shading").value = shadings.length ? "0" : "";
    this.part(".choices").addEventListener("change", () => this.update());
    this.part(".zoom").addEventListener("click", ({ target }) => this.zoomBy(Number(target.dataset.zoom ?? 1)));
    this.listen();
    this.fit();
    new ResizeObserver(() => {
      if (this.canvas.clientWidth === this.view.width || matchMedia("print").matches) return;
      this.fit();
      if (this.now) this.draw();
    }).observe(this.canvas);
  }

  show(plan, planName) {
    Object.assign(this, { plan, planName });
    this.update();
  }

  update() {
    const day = this.part("#day").value === "" ? null : Number(this.part("#day").value);
    this.now = situation(this.grid, this.plan, day);
    this.colouring = this.part("#colouring").value;
    this.shading = this.grid.tracts?.shadings[this.part("#shading").value];
    this.bubbles = this.part("#bubbles").checked;
    const when = day === null ? "all days" : this.part("#day").selectedOptions[0].text;
    this.part("#map-status").textContent = `${this.planName}, ${when}: ${this.plan?.status[day === null ? 0 : day + 1] ?? "there is no plan."}`;
    this.draw();
  }

  picture() {
    return pictureOf(this);
  }

  fit() {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const [west, north, east, south] = this.grid.box;
    const scale = 0.92 * Math.min(width / (east - west || 0.1), height / (south - north || 0.1));
    const [x, y] = [(width - scale * (west + east)) / 2, (height - scale * (north + south)) / 2];
    this.view = { width, height, scale, x, y };
    this.wholeScale = scale;
  }

  draw() {
    const { width, height } = this.view;
    if (!width) return;
    const density = Math.max(devicePixelRatio, 1.5); // enough to print
    for (const canvas of [this.canvas, this.still]) {
      Object.assign(canvas, { width: density * width, height: density * height });
      canvas.getContext("2d").scale(density, density);
    }
    paint(this.still.getContext("2d"), sceneOf(this));
    this.stillView = { ...this.view };
    this.canvas.classList.toggle("zoomed", this.view.scale > 1.01 * this.wholeScale);
    this.shift();
    this.drawLegend();
  }

  shift() {
    const { view, stillView: was } = this;
    const grown = view.scale / was.scale;
    const context = this.canvas.getContext("2d");
    context.clearRect(0, 0, view.width, view.height);
    context.drawImage(this.still, view.x - grown * was.x, view.y - grown * was.y, grown * was.width, grown * was.height);
  }

  drawLegend() {
    const keyed = (key) => {
      const span = element("span");
      const tall = key.tall ?? key.size;
      const box = `${-key.size / 2} ${-tall / 2} ${key.size} ${tall}`;
      span.innerHTML = `<svg width="${key.size}" height="${tall}" viewBox="${box}">${svgMark(key)}</svg>`;
      if (key.toScale) span.style.setProperty("--size", key.size);
      span.append(key.text);
      return span;
    };
    const rows = legendOf(this).map(({ title, keys }) => element("p", element("strong", title), ...keys.map(keyed)));
    this.part("#legend").replaceChildren(...rows);
    this.part("#legend").style.cssText = `--width: ${this.view.width}; --height: ${this.view.height}`;
  }

  move(dx, dy, factor = 1, [px, py] = [0, 0]) {
    const { view, wholeScale } = this;
    const grown = Math.min(Math.max(view.scale * factor, wholeScale / 2), wholeScale * DEEPEST_ZOOM) / view.scale;
    view.x = px + grown * (view.x - px) + dx;
    view.y = py + grown * (view.y - py) + dy;
    view.scale *= grown;
    this.part("#tip").hidden = true;
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.shift());
    clearTimeout(this.resting);
    this.resting = setTimeout(() => this.draw(), REST);
  }

  // A factor of 0 shows the whole map.
  zoomBy(factor) {
    if (!factor) this.fit();
    this.move(0, 0, factor || 1, [this.view.width / 2, this.view.height / 2]);
  }

  drag(id, [x, y]) {
    const [wasX, wasY] = this.pointers.get(id);
    const other = [...this.pointers].find(([each]) => each !== id)?.[1];
    this.pointers.set(id, [x, y]);
    if (!other) return this.move(x - wasX, y - wasY);
    const apart = (px, py) => Math.hypot(px - other[0], py - other[1]) || 1;
    this.move(0, 0, apart(x, y) / apart(wasX, wasY), other);
  }

  hover([x, y]) {
    const tip = this.part("#tip");
    const said = this.now && describePoint(this, x, y);
    tip.hidden = !said;
    if (!said) return;
    tip.replaceChildren(...said.map((text) => element("p", text)));
    tip.style.left = `${Math.max(0, Math.min(x + 14, this.view.width - tip.offsetWidth))}px`;
    tip.style.top = `${y > this.view.height / 2 ? y - 14 - tip.offsetHeight : y + 18}px`;
  }

  listen() {
    const on = (type, handle) =>
      this.canvas.addEventListener(type, (event) => handle(event, [event.offsetX, event.offsetY]), { passive: false });
    on("pointerdown", ({ pointerId }, point) => {
      this.canvas.setPointerCapture(pointerId);
      this.pointers.set(pointerId, point);
      this.hover(point);
    });
    on("pointermove", ({ pointerId }, point) => (this.pointers.has(pointerId) ? this.drag(pointerId, point) : this.hover(point)));
    for (const type of ["pointerup", "pointercancel"]) on(type, ({ pointerId }) => this.pointers.delete(pointerId));
    on("pointerleave", ({ pointerType }) => (this.part("#tip").hidden ||= pointerType === "mouse"));
    on("dblclick", (_, point) => this.move(0, 0, 2, point));
    on("wheel", (event, point) => {
      // Until the map is chosen, the wheel goes on scrolling the page.
      if (!event.ctrlKey && document.activeElement !== this.canvas) return;
      event.preventDefault();
      this.move(0, 0, Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), point);
    });
    on("keydown", (event) => {
      const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if ((!step && !factor) || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      if (step) this.move(...step);
      else this.zoomBy(factor);
    });
  }
}
