// The reader's choice of model, budget, group, site and alternative, and the parts of the page that follow it.

const modelMenu = document.getElementById("model");
const budgetMenu = document.getElementById("budget");
const groupMenus = document.querySelectorAll("[data-choose=group]");
const OWN_MENUS = "[data-choose=site], [data-choose=alternative]";

// Kept apart from the menu, so that a look at a model with other budgets does not lose it.
let wantedBudget = budgetMenu.value;

const chosenPlan = () => `${modelMenu.value}@${budgetMenu.value}`;
const modelBudgets = () => JSON.parse(modelMenu.selectedOptions[0].dataset.budgets);
const planName = () => modelBudgets().find(([key]) => key === budgetMenu.value)[2];

function offerBudgets() {
  const budgets = modelBudgets();
  budgetMenu.replaceChildren(...budgets.map(([key, text]) => new Option(text, key)));
  budgetMenu.value = budgets.some(([key]) => key === wantedBudget) ? wantedBudget : budgets.at(-1)[0];
}

function showOption(holder, key) {
  const shown = holder.querySelector(":scope > .shown");
  if (shown.dataset.key === key) return;
  const stored = (wanted) => [...holder.children].find((each) => each.content && each.dataset.key === wanted);
  if (!stored(shown.dataset.key)) {
    const opening = holder.appendChild(document.createElement("template"));
    opening.dataset.key = shown.dataset.key;
    opening.content.append(...shown.childNodes);
  }
  shown.replaceChildren((stored(key) ?? holder.querySelector("[data-otherwise]")).content.cloneNode(true));
  shown.dataset.key = key;
}

function showChoice() {
  const keys = { model: modelMenu.value, budget: budgetMenu.value, plan: chosenPlan(), group: groupMenus[0]?.value };
  for (const holder of document.querySelectorAll(".switch")) {
    if (holder.dataset.by in keys) showOption(holder, keys[holder.dataset.by]);
  }
  // Each plan has its own sites, so their menu comes and goes with it.
  for (const menu of document.querySelectorAll(OWN_MENUS)) showOption(menu.parentNode.nextElementSibling, menu.value);
}

const mapFigure = document.querySelector(".map");
const mapView = mapFigure && new MapView(mapFigure, await loadGrid());

async function showPlan() {
  showChoice();
  const key = chosenPlan();
  const plan = await loadPlan(key);
  if (key === chosenPlan()) mapView?.show(plan, planName());
}

modelMenu.addEventListener("change", () => {
  offerBudgets();
  showPlan();
});
budgetMenu.addEventListener("change", () => {
  wantedBudget = budgetMenu.value;
  showPlan();
});
for (const menu of groupMenus) {
  menu.addEventListener("change", () => {
    for (const other of groupMenus) other.value = menu.value;
    showChoice();
  });
}
document.addEventListener("change", ({ target }) => target.matches(OWN_MENUS) && showChoice());

offerBudgets();
offerSaving(mapView, planName);
await showPlan();
