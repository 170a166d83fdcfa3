// The search box, which lists the places that match as the reader types.

const MOST_MATCHES = 12;

const searchable = (text) => ` ${text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ").trim()} `;

// A whole name or number comes first, then names that start so, whole words, and parts of words.
function matchesFor(query, places) {
  const sought = searchable(query);
  const parts = sought.match(/\S+/g) ?? [query.trim()];
  const ranked = [];
  for (const place of places) {
    const [name, key, all] = (place.searched ??= [place.name, place.key, `${place.name} ${whatItIs(place)}`].map(searchable));
    if (sought.trim() ? !parts.every((part) => all.includes(part)) : !place.name.includes(parts[0])) continue;
    const tests = [name === sought || key === sought || ` ${place.number} ` === sought, name.startsWith(sought.trimEnd()), all.includes(sought), true];
    // Among equals a town is first, or the many lines that are named after it would hide it.
    ranked.push([2 * tests.indexOf(true) + !("town" in place), place]);
  }
  return ranked.sort(([a], [b]) => a - b).map(([, place]) => place);
}

function offerSearch(places, pick) {
  const [input, list] = ["search", "matches"].map((id) => document.getElementById(id));
  let [matches, active] = [[], 0];
  const setOpen = (isOpen) => {
    [list.hidden, input.ariaExpanded] = [!isOpen, String(isOpen)];
    if (!isOpen) input.removeAttribute("aria-activedescendant");
  };
  const activate = (at) => {
    active = at;
    [...list.children].forEach((option, each) => (option.ariaSelected = String(each === at && at < matches.length)));
    input.setAttribute("aria-activedescendant", `match-${at}`);
    list.children[at].scrollIntoView({ block: "nearest" });
  };
  const choose = (at) => {
    if (!matches[at]) return;
    input.value = matches[at].name;
    setOpen(false);
    pick(matches[at]);
  };
  const offer = () => {
    if (!input.value.trim()) return setOpen(false);
    const found = matchesFor(input.value, places.all.values());
    matches = found.slice(0, MOST_MATCHES);
    const options = matches.map((place) => [place.name, element("small", whatItIs(place))]);
    if (found.length > matches.length) options.push([{ "aria-disabled": true }, `And ${figures(found.length - matches.length)} more. Type more of the name.`]);
    if (!found.length) options.push([{ "aria-disabled": true }, "Nothing here has that name."]);
    list.replaceChildren(...options.map((contents, at) => element("li", { role: "option", id: `match-${at}` }, ...contents)));
    setOpen(true);
    activate(0);
  };
  input.addEventListener("input", offer);
  input.addEventListener("click", offer);
  input.addEventListener("blur", () => setOpen(false));
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step && event.key !== "Enter" && (event.key !== "Escape" || list.hidden)) return;
    event.preventDefault();
    if (event.key === "Escape") setOpen(false);
    else if (list.hidden) offer();
    else if (!step) choose(active);
    else if (matches.length) activate((active + step + matches.length) % matches.length);
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // or the list would close before the click
  list.addEventListener("click", ({ target }) => choose([...list.children].indexOf(target.closest("li"))));
}
