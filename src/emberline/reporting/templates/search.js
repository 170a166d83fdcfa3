// The search box, which lists the places that match as the reader types.

const MOST_MATCHES = 12;

const searchable = (text) => ` ${text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ").trim()} `;

// A name is also found as it is often typed: St Helena, Mt Shasta or orofino.
function spellings(name) {
  const short = searchable(name).replace(/ (s)ain(t) | (m)oun(t) | (f)or(t) /g, " $1$2$3$4$5$6 ");
  return [searchable(name), short, ` ${short.replaceAll(" ", "")} `];
}

// A whole name or number comes first, then names that start so, whole words, and parts of words.
// Among equals a town is first, or the many lines that are named after it would hide it.
function matchesFor(query, grid, places) {
  const sought = searchable(query);
  const parts = sought.match(/\S+/g) ?? [query.trim()];
  const ranked = [];
  for (const place of places.all.values()) {
    const names = (place.spellings ??= [...spellings(place.name), searchable(place.key), ` ${place.number ?? ""} `]);
    const all = (place.searched ??= names.slice(0, 3).join("") + searchable(whatItIs(place)));
    if (sought.trim() ? !parts.every((part) => all.includes(part)) : !place.name.includes(parts[0])) continue;
    const tests = [names.includes(sought), all.startsWith(sought.trimEnd()), all.includes(sought), true];
    ranked.push({ place, rank: 2 * tests.indexOf(true) + !("town" in place) });
  }
  // Of two towns with one name, the reader means the one by the network.
  const best = ranked.sort((a, b) => a.rank - b.rank).slice(0, MOST_MATCHES);
  for (const each of best) each.miles = "town" in each.place ? (nearestTo(grid, places, each.place.town)[0]?.[1] ?? 0) : 0;
  return [best.sort((a, b) => a.rank - b.rank || a.miles - b.miles).map(({ place }) => place), ranked.length];
}

function offerSearch(grid, places, pick) {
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
    const [best, count] = matchesFor(input.value, grid, places);
    matches = best;
    const options = matches.map((place) => [place.name, element("small", whatItIs(place))]);
    if (count > matches.length) options.push([{ "aria-disabled": true }, `And ${figures(count - matches.length)} more. Type more of the name.`]);
    if (!count) options.push([{ "aria-disabled": true }, "Nothing here has that name."]);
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
