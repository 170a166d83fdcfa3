// A table that the script fills, which can be sorted and saved.
// A column has a `key`, a `value` for each row and a `heading`. One with no heading is only saved.

const ROWS_IN_SIGHT = 22;
const [ROWS_AT_ONCE, FIRST_OF_MORE] = [500, 100]; // A longer table would be slow to draw, and starts with only a few.
const inOrder = new Intl.Collator("en", { numeric: true }).compare;

class SortableTable {
  // `key` is the column to sort by, from the most. With none, the rows stay as they are given.
  constructor(holder, title, key, { titled = true, caption = "" } = {}) {
    Object.assign(this, { key, descending: true, most: FIRST_OF_MORE });
    [this.head, this.body, this.count, this.hint] = ["tr", "tbody", "span", "span"].map((tag) => element(tag));
    this.more = element("button", { type: "button", class: "tools" }, "Show more");
    const save = element("button", { type: "button" }, "CSV");
    this.scroll = element("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": title },
      element("table", element("thead", this.head), this.body));
    this.whole = holder.appendChild(element("div", { class: "table sortable", hidden: "" },
      titled && element("h3", title), caption && element("p", { class: "caption" }, caption), this.scroll,
      element("p", { class: "caption" }, this.count, " ", this.more),
      element("span", { class: "tools" }, this.hint, "Choose a heading to sort by it. Save as ", save)));
    save.addEventListener("click", () => this.save());
    this.more.addEventListener("click", () => this.showMore());
    this.head.addEventListener("click", ({ target }) => this.sortBy(target.closest("th").dataset.key));
    this.body.addEventListener("keydown", (event) => this.step(event));
  }

  hide() {
    this.whole.hidden = true;
    this.body.replaceChildren();
  }

  // `tags` say which plan the rows are of, in the saved file and in its name.
  show(columns, rows, name, tags) {
    Object.assign(this, { columns, rows, name, tags, shown: columns.filter((column) => column.heading) });
    Object.assign(this.whole, { hidden: !rows.length }).dataset.name = name;
    const isLong = this.scroll.classList.toggle("long", rows.length > ROWS_IN_SIGHT);
    const sideways = this.shown.length > 4 ? element("span", { class: "sideways" }, "Scroll sideways for more columns. ") : "";
    this.hint.replaceChildren(sideways, isLong ? `Scroll the table for its ${figures(rows.length)} rows. ` : "");
    this.head.replaceChildren(...this.shown.map(({ key, heading, unit, isText }) =>
      element("th", { scope: "col", class: isText ? "text" : "", "data-key": key },
        element("button", { type: "button" }, heading), unit && element("small", unit))));
    this.draw();
  }

  sortBy(key) {
    this.descending = key === this.key ? !this.descending : !this.columns.find((each) => each.key === key).isText;
    this.key = key;
    this.draw();
    this.scroll.scrollTop = 0;
  }

  // What is missing comes last, whichever way the rest runs.
  sorted() {
    const column = this.columns.find(({ key }) => key === this.key);
    if (!column) return this.rows;
    const compare = column.isText ? inOrder : (a, b) => a - b;
    const sign = this.descending ? -1 : 1;
    const pairs = this.rows.map((row) => [column.value(row), row]);
    return pairs.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b))).map(([, row]) => row);
  }

  draw() {
    for (const cell of this.head.children) {
      cell.ariaSort = cell.dataset.key === this.key ? (this.descending ? "descending" : "ascending") : null;
    }
    const rows = this.sorted().slice(0, this.rows.length > ROWS_AT_ONCE ? this.most : Infinity);
    this.body.replaceChildren(...rows.map((row) => element("tr", ...this.shown.map((column) => this.cell(column, row)))));
    this.body.querySelector("a")?.removeAttribute("tabindex");
    this.more.hidden = rows.length === this.rows.length;
    this.count.textContent = this.more.hidden ? "" : `These are the first ${figures(rows.length)} of ${figures(this.rows.length)} rows. The CSV file has all.`;
  }

  cell({ value, isText, unit, write, detail, place }, row) {
    const text = (write ?? (isText ? (given) => given ?? MISSING : unit ? evenly : figures))(value(row));
    const small = detail?.(row);
    return element("td", isText && { class: "text" }, place ? linkTo(place(row), { tabindex: -1 }) : text, small && element("small", small));
  }

  showMore() {
    const first = this.most;
    this.most += ROWS_AT_ONCE;
    this.draw();
    this.focusRow(this.body.rows[first]);
  }

  // One name is a stop for Tab, and the arrow keys go on from there, or Tab would take hundreds of presses.
  step(event) {
    const row = event.target.closest("tr");
    const next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling, Home: this.body.firstChild, End: this.body.lastChild }[event.key];
    if (!next) return;
    event.preventDefault();
    this.focusRow(next);
  }

  focusRow(row) {
    this.body.querySelector("a:not([tabindex])")?.setAttribute("tabindex", -1);
    row.querySelector("a")?.removeAttribute("tabindex");
    row.querySelector("a")?.focus();
  }

  save() {
    const tags = Object.entries(this.tags).map(([key, value]) => ({ key, value: () => value, unit: key.endsWith("budget") && "$ million" }));
    const columns = [...tags, ...this.columns];
    const units = columns.filter(({ unit }) => unit).map(({ key, unit }) => ({ key: `${key}_unit`, value: () => unit }));
    const tidy = (value) => (typeof value === "number" ? Number(value.toPrecision(12)) : value);
    const rows = this.sorted().map((row) => [...columns, ...units].map(({ value }) => tidy(value(row))));
    saveCsv([[...columns, ...units].map(({ key }) => key), ...rows], fileStem(this.name, ...Object.values(this.tags)));
  }
}
