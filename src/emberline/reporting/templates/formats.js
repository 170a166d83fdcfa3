// Numbers as a reader expects them, and elements whose text is never read as markup.

const MISSING = "\u2013";

// Making a formatter takes far longer than using one, and a table has thousands of numbers.
const [WHOLE, SHORT, EVEN] = [{ maximumFractionDigits: 0 }, { maximumSignificantDigits: 3 }, { maximumSignificantDigits: 3, minimumSignificantDigits: 3 }]
  .map((digits) => new Intl.NumberFormat("en-US", digits));

// A whole number when large, and otherwise three significant figures. In a column, `evenly` keeps their zeros.
function figures(value, small = SHORT) {
  if (value === null) return MISSING;
  if (Math.abs(value) >= 1e6) return `${figures(value / 1e6, small)} million`;
  return (Math.abs(value) >= 100 || !value ? WHOLE : small).format(value + 0).replace("-", "\u2212");
}

const evenly = (value) => figures(value, EVEN);
const signed = (value) => (value > 0 ? "+" : "") + evenly(value);
const counted = (count, noun) => `${figures(count)} ${noun}${figures(count) === "1" ? "" : "s"}`;
const capitalised = (text) => text.replace(/./, (first) => first.toUpperCase());
const listed = (items) => [items.slice(0, -1).join(", "), items.at(-1)].filter(Boolean).join(" and ");

function money(millions) {
  if (millions >= 1000) return `$${figures(millions / 1000)} billion`;
  return millions >= 1 ? `$${figures(millions)} million` : `$${figures(Number((millions * 1e6).toPrecision(3)))}`;
}

function fromBase64(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return bytes;
}

// A plain object among the contents gives the attributes.
function element(tag, ...contents) {
  const made = document.createElement(tag);
  for (const each of contents) {
    if (each?.constructor === Object) Object.entries(each).forEach(([name, value]) => made.setAttribute(name, value));
    else if (each) made.append(each);
  }
  return made;
}
