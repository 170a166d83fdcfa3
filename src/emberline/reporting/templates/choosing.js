// The reader's choices, the parts of the page that follow them, and the address that holds them.

const menu = (id) => document.getElementById(id);
const groupMenus = document.querySelectorAll("[data-choose=group]");

// The budget and the second plan are kept apart from their menus, so that a look at a plan without them loses neither.
const wanted = { budget: menu("budget").value, against: null, place: null, section: null };
const openTables = new Set();

const chosenPlan = () => `${menu("model").value}@${menu("budget").value}`;
const hasOption = (select, value) => [...(select?.options ?? [])].some((option) => option.value === value);

function offerBudgets() {
  const budgets = JSON.parse(menu("model").selectedOptions[0].dataset.budgets);
  menu("budget").replaceChildren(...budgets.map(([value, text, title]) => element("option", { value, "data-title": title }, text)));
  menu("budget").value = hasOption(menu("budget"), wanted.budget) ? wanted.budget : budgets.at(-1)[0];
}

function showOption(holder, key) {
  const shown = holder.querySelector(":scope > .shown");
  if (shown.dataset.key === key) return;
  const stored = (sought) => [...holder.children].find((each) => each.content && each.dataset.key === sought);
  for (const { dataset, open } of shown.querySelectorAll("details")) openTables[open ? "add" : "delete"](dataset.name);
  if (!stored(shown.dataset.key)) {
    holder.appendChild(element("template", { "data-key": shown.dataset.key })).content.append(...shown.childNodes);
  }
  shown.replaceChildren((stored(key) ?? holder.querySelector("[data-otherwise]")).content.cloneNode(true));
  shown.dataset.key = key;
  for (const table of shown.querySelectorAll("details")) table.open = openTables.has(table.dataset.name);
}

function showOptions() {
  const keys = { model: menu("model").value, budget: menu("budget").value, plan: chosenPlan(), group: groupMenus[0]?.value };
  for (const holder of document.querySelectorAll(".switch")) {
    if (holder.dataset.by in keys) showOption(holder, keys[holder.dataset.by]);
  }
  // Each plan has its own sites, so their menu comes and goes with it.
  for (const sites of document.querySelectorAll("[data-choose=site]")) showOption(sites.parentNode.nextElementSibling, sites.value);
}

// What is above the screen may grow or shrink, and the section that is being read must not move.
function withoutJumping(change) {
  const below = document.querySelector(".bar").getBoundingClientRect().bottom + 2;
  const read = [...document.querySelectorAll("section")].find((each) => each.getBoundingClientRect().bottom > below);
  const top = read.getBoundingClientRect().top;
  change();
  scrollBy(0, read.getBoundingClientRect().top - top);
}

const grid = await loadGrid();
const places = placesOf(grid);
const placeTables = new PlaceTables(grid, places);
const differences = menu("against") && new Differences(grid, places);
const mapView = grid.map && new MapView(document.querySelector("#map .map"), grid, places, (place) => pickPlace(place, false));
let [plan, rival] = [null, null];

const showPlace = () => showCard(grid, places, [plan, rival], wanted.place);

function showMap() {
  if (!mapView) return;
  const day = menu("day").value === "" ? null : Number(menu("day").value);
  const when = day === null ? "all days" : menu("day").selectedOptions[0].text;
  const now = situation(grid, plan, day);
  mapView.show({
    title: `${menu("budget").selectedOptions[0].dataset.title}, ${when}: ${plan?.status[day === null ? 0 : day + 1] ?? "there is no plan."}`,
    name: fileStem("map", ...Object.values(plan?.tags ?? {}), day === null ? null : when),
    colouring: menu("colouring").value,
    shading: grid.tracts?.shadings[menu("shading").value],
    now: menu("bubbles").checked ? now : { ...now, bubbles: [] },
    when: day === null ? "over all days" : `on ${when}`,
    aboutLine: (line) => lineUnder(mapView, plan, line),
  });
  menu("map-status").textContent = mapView.title;
}

// Plans take a moment to unpack, and only the latest choice may be shown.
let choices = 0;

async function showPlan() {
  const choice = ++choices;
  const first = await loadPlan(grid, chosenPlan());
  const second = first?.rival && (await loadPlan(grid, wanted.against && wanted.against !== first.key ? wanted.against : first.rival));
  if (choice !== choices) return;
  [plan, rival] = [first, second];
  if (second) {
    for (const option of menu("against").options) option.disabled = option.value === first.key;
    menu("against").value = second.key;
  }
  withoutJumping(() => {
    showOptions();
    showMap();
    showPlace();
    differences?.show(first, second);
    placeTables.show(plan);
  });
}

function pickPlace(place, moves) {
  Object.assign(wanted, { place, section: "map" });
  showPlace();
  mapView?.select(place, moves);
  writeAddress();
}

function writeAddress() {
  const parts = { plan: chosenPlan(), against: wanted.against, place: wanted.place?.key, day: menu("day")?.selectedOptions[0].dataset.date };
  const given = Object.entries(parts).filter(([, value]) => value).map(([key, value]) => `${key}=${encodeURIComponent(value).replaceAll("%40", "@")}`);
  history.replaceState(null, "", `#${[wanted.section, ...given].filter(Boolean).join("&")}`);
}

// An address that names a plan is a whole view. A link within the page changes only what it names.
async function followAddress(isOpening) {
  const address = readAddress();
  const [, model, budget] = address.get("plan")?.match(/(.*)@(.*)/s) ?? [];
  if (hasOption(menu("model"), model)) [menu("model").value, wanted.budget] = [model, budget];
  offerBudgets();
  if (model) {
    wanted.against = hasOption(menu("against"), address.get("against")) ? address.get("against") : null;
    if (mapView) menu("day").value = [...menu("day").options].find(({ dataset }) => dataset.date === address.get("day"))?.value ?? "";
  }
  if (model || address.has("place") || !location.hash) wanted.place = places.all.get(address.get("place")) ?? null;
  const lacking = [model && address.get("plan") !== chosenPlan() && "plan", address.get("place") && !wanted.place && "place"].filter(Boolean);
  Object.assign(menu("lacking"), { hidden: !lacking.length, textContent: `This report does not have the ${listed(lacking)} that the address names.` });
  if (model || isOpening) await showPlan();
  else showPlace();
  mapView?.select(wanted.place, address.has("place"));
  wanted.section = goToSection();
  if (wanted.place && address.has("place") && wanted.section === "map") {
    menu("card").scrollIntoView({ block: "nearest" });
    if (!isOpening) menu("card").focus({ preventScroll: true });
  }
  if (location.hash) writeAddress();
}

document.addEventListener("change", ({ target }) => {
  if (target.id === "model") offerBudgets();
  if (target.id === "budget") wanted.budget = target.value;
  if (target.id === "against") Object.assign(wanted, { against: target.value, section: "differences" });
  if (target.dataset.choose === "group") for (const other of groupMenus) other.value = target.value;
  if (target.dataset.choose) return showOptions();
  if (target.id === "search") return;
  if (target.closest("#map")) showMap();
  else showPlan();
  menu("lacking").hidden = true;
  writeAddress();
});
menu("card").addEventListener("click", ({ target }) => {
  if (target.id !== "close-card") return;
  pickPlace(null, false);
  (mapView?.canvas ?? menu("search")).focus({ preventScroll: true });
});
addEventListener("hashchange", () => followAddress(false));

offerSearch(grid, places, (place) => {
  pickPlace(place, true);
  menu("card").scrollIntoView({ block: "nearest" });
});
if (grid.tracts?.shadings.length) {
  menu("shading").append(...grid.tracts.shadings.map(({ title }, at) => new Option(title, at)));
  menu("shading").value = "0";
}
await followAddress(true);
