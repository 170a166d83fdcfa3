// What is folded away: a link opens its section, and a printout has everything.

// The address ends in, say, #map&plan=BL-M1@500&place=bus+12. The key with no value is a section.
const readAddress = () => new URLSearchParams(location.hash.slice(1));

function goToSection() {
  const anchor = [...readAddress()].find(([, value]) => !value)?.[0];
  const section = [...document.querySelectorAll("section")].find((each) => each.id === anchor);
  section?.querySelector(":scope > details")?.setAttribute("open", "");
  section?.scrollIntoView();
  return section?.id;
}

const openedToPrint = [];
addEventListener("beforeprint", () => {
  openedToPrint.push(...document.querySelectorAll("details:not([open])"));
  for (const each of openedToPrint) each.open = true;
  for (const image of document.images) image.loading = "eager";
});
addEventListener("afterprint", () => {
  for (const each of openedToPrint.splice(0)) each.open = false;
});

// Whatever is scrolled to must come out from under the bar, whose height depends on the screen.
new ResizeObserver(([{ target }]) => {
  document.documentElement.style.setProperty("--bar", `${target.offsetHeight}px`);
}).observe(document.querySelector(".bar"));
