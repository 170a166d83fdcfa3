// The map's canvas and controls. While the map moves, only its last picture is shifted and scaled,
// so a frame costs the same on any grid. It is drawn afresh once it rests.

const REST = 120; // milliseconds
const DEEPEST_ZOOM = 400;
const SEARCH_ZOOM = 8;
const REACH = { mouse: 5, other: 12 }; // pixels, within which a point is on a line, and a press is no drag

class MapView {
  pointers = new Map();
  selected = null;
  still = document.createElement("canvas");

  // Any `pick` is called with the place that is clicked.
  constructor(figure, grid, places, pick) {
    Object.assign(this, { grid, places, pick });
    this.part = (selector) => figure.querySelector(selector);
    this.canvas = this.part("canvas");
    this.part(".zoom").addEventListener("click", ({ target }) => this.zoomBy(Number(target.dataset.zoom ?? 1)));
    this.listen();
    this.fit();
    drawnFigures.set(figure, () => pictureOf(this));
    new ResizeObserver(() => {
      if ([0, this.view.width].includes(this.canvas.clientWidth) || matchMedia("print").matches) return;
      const { width, height, x, y, scale } = this.view;
      const zoom = scale / this.wholeScale;
      this.fit();
      this.centreOn((width / 2 - x) / scale, (height / 2 - y) / scale, zoom * this.wholeScale);
      this.redraw();
    }).observe(this.canvas);
    // Drawing is the slowest part of a change of plan, so a map that is out of sight waits.
    new IntersectionObserver((entries) => {
      this.isInSight = entries.at(-1).isIntersecting;
      if (this.isInSight && this.isStale) this.redraw();
    }, { rootMargin: "200px" }).observe(this.canvas);
    addEventListener("beforeprint", () => this.isStale && this.draw());
  }

  // The title and file name, the situation `now`, and how to colour and describe it.
  show(subject) {
    Object.assign(this, subject);
    this.redraw();
    this.hover(this.pointed);
  }

  select(place, moves) {
    if (place === this.selected && !(place && moves)) return;
    this.selected = place;
    if (place && moves) {
      const near = "town" in place ? nearestTo(this.grid, this.places, place.town).slice(0, 1).map(([each]) => each) : [];
      this.zoomTo([place], near);
    }
    this.redraw();
  }

  // Centres on the places, and keeps any others in view.
  zoomTo(places, others = []) {
    const [middle, all] = [places, [...places, ...others]].map((some) => boxOf(some.map((each) => pointsOf(this.grid, each))));
    const [x, y] = [(middle[0] + middle[2]) / 2, (middle[1] + middle[3]) / 2];
    const [across, down] = [Math.max(x - all[0], all[2] - x), Math.max(y - all[1], all[3] - y)];
    this.centreOn(x, y, Math.min(0.4 * this.view.width / across, 0.4 * this.view.height / down, SEARCH_ZOOM * this.wholeScale));
    this.hover(null);
  }

  fit() {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const [west, north, east, south] = this.grid.box;
    this.wholeScale = 0.92 / (Math.max((east - west) / width, (south - north) / height) || 0.1 / width);
    this.view = { width, height };
    this.centreOn((west + east) / 2, (north + south) / 2, this.wholeScale);
  }

  // The view never leaves the basemap, which holds only what lies round the study.
  centreOn(x, y, wantedScale) {
    const { view } = this;
    const [west, north, east, south] = this.grid.basemap?.box ?? [-Infinity, -Infinity, Infinity, Infinity];
    const within = (value, least, most) => Math.max(least, Math.min(value, most));
    view.scale = this.allowed(wantedScale);
    view.x = within(view.width / 2 - view.scale * x, view.width - view.scale * east, -view.scale * west);
    view.y = within(view.height / 2 - view.scale * y, view.height - view.scale * south, -view.scale * north);
  }

  allowed(scale) {
    const { view, wholeScale, grid } = this;
    const [west, north, east, south] = grid.basemap?.box ?? [];
    const least = grid.basemap ? Math.max(view.width / (east - west), view.height / (south - north)) : wholeScale / 2;
    return Math.max(least, Math.min(scale, wholeScale * DEEPEST_ZOOM));
  }

  redraw() {
    if (!this.now) return;
    this.isStale = true;
    this.drawLegend();
    cancelAnimationFrame(this.frame);
    if (this.isInSight) this.frame = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { width, height } = this.view;
    if (!width) return;
    this.isStale = false;
    const density = Math.max(devicePixelRatio, 1.5); // enough to print
    for (const canvas of [this.canvas, this.still]) {
      Object.assign(canvas, { width: density * width, height: density * height });
      canvas.getContext("2d").scale(density, density);
    }
    paint(this.still.getContext("2d"), sceneOf(this));
    this.stillView = { ...this.view };
    this.canvas.classList.toggle("zoomed", this.view.scale > 1.01 * this.wholeScale);
    this.shift();
  }

  shift() {
    const { view, stillView: was } = this;
    if (!was) return;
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
      span.innerHTML = `<svg width="${key.size}" height="${tall}" viewBox="${box}" aria-hidden="true">${svgMark(key)}</svg>`;
      if (key.toScale) span.style.setProperty("--size", key.size);
      span.append(key.label);
      return span;
    };
    const rows = legendOf(this).map(({ title, keys }) => element("p", element("strong", title), ...keys.map(keyed)));
    this.part(".legend").replaceChildren(...rows, element("small", this.grid.basemap?.credit));
    this.part(".legend").style.cssText = `--width: ${this.view.width}; --height: ${this.view.height}`;
  }

  move(dx, dy, factor = 1, [px, py] = [0, 0]) {
    const { width, height, x, y, scale: was } = this.view;
    const scale = this.allowed(was * factor);
    this.centreOn((px - x) / was + (width / 2 - px - dx) / scale, (py - y) / was + (height / 2 - py - dy) / scale, scale);
    this.hover(null);
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.shift());
    clearTimeout(this.resting);
    this.resting = setTimeout(() => this.redraw(), REST);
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

  // The point is remembered, so that an open tip follows the plan and the day.
  hover(point) {
    const tip = this.part(".tip");
    const found = point && this.now && describePoint(this, ...point, this.reach);
    [this.pointed, tip.hidden] = [point, !found];
    if (!found) return null;
    const [x, y] = point;
    tip.replaceChildren(...found.said.filter(Boolean).map((text) => element("p", text)));
    tip.style.left = `${Math.max(0, Math.min(x + 14, this.view.width - tip.offsetWidth))}px`;
    tip.style.top = `${y > this.view.height / 2 ? y - 14 - tip.offsetHeight : y + 18}px`;
    return found.place;
  }

  listen() {
    const on = (type, handle) =>
      this.canvas.addEventListener(type, (event) => handle(event, [event.offsetX, event.offsetY]), { passive: false });
    on("pointerenter", ({ pointerType }) => (this.reach = REACH[pointerType] ?? REACH.other));
    on("pointerdown", ({ pointerId }, point) => {
      this.canvas.setPointerCapture(pointerId);
      this.pointers.set(pointerId, point);
      this.pressed = this.pointers.size === 1 ? point : null;
    });
    on("pointermove", ({ pointerId }, point) => {
      if (!this.pointers.has(pointerId)) return this.hover(point);
      if (this.pressed && Math.hypot(point[0] - this.pressed[0], point[1] - this.pressed[1]) <= this.reach) return;
      this.pressed = null;
      this.drag(pointerId, point);
    });
    for (const type of ["pointerup", "pointercancel"]) on(type, ({ pointerId }) => this.pointers.delete(pointerId));
    on("pointerup", () => {
      const place = this.pressed && this.hover(this.pressed);
      if (place) this.pick?.(place);
    });
    on("pointerleave", ({ pointerType }) => pointerType === "mouse" && this.hover(null));
    on("dblclick", (_, point) => this.move(0, 0, 2, point));
    on("wheel", (event, point) => {
      // Until the map is chosen, the wheel goes on scrolling the page.
      if (!event.ctrlKey && document.activeElement !== this.canvas) return;
      event.preventDefault();
      this.move(0, 0, Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), point);
    });
    on("keydown", (event) => {
      if (event.key === "Escape") this.hover(null);
      const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if ((!step && !factor) || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      if (step) this.move(...step);
      else this.zoomBy(factor);
    });
  }
}
