"use strict";
// Only a page of rows is ever in the document, and names enter it as text.
const PAGE = 100;
const byId = (id) => document.getElementById(id);
const form = byId("filters");
const fields = form.elements;
const labelFields = [...form.querySelectorAll(".label")];
const headings = [...document.querySelectorAll("th")];
const body = document.querySelector("tbody");
const hasDetail = body.parentElement.classList.contains("with-detail");
const pictures = JSON.parse(byId("pictures").textContent);
// `name` is the path with its unprintable characters escaped.
const entries = JSON.parse(byId("entries").textContent).map(([name, score, rounded, width, height, note, labels, cost, path = name], number) => ({
  name, path, score, rounded, width, height, note, labels, cost,
  picture: pictures[number],
  searched: name.toLowerCase(),
  keys: [score, name, ...labels.map((label) => label || null), ...(hasDetail ? [cost] : []), width && width * height],
}));
const count = (number) => number.toLocaleString("en");
const collator = new Intl.Collator(undefined, { numeric: true });
let matching = [], listed = []; // what passes the filter, and the part of it that the table lists
let order = { column: 0, sign: 1 };

function sort() {
  const { column, sign } = order;
  headings.forEach((heading) => heading.removeAttribute("aria-sort"));
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  entries.sort((first, second) => {
    const a = first.keys[column], b = second.keys[column];
    if (a === null || b === null) return (a === null) - (b === null); // Empty cells go last either way.
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
  filter();
}

// A limit applies to the score as the table shows it, unless the limit has more decimals than that.
function scoreFor(field) {
  return /\.\d{3}/.test(field.value) ? (entry) => entry.score : (entry) => entry.rounded;
}

function filter() {
  const text = fields.text.value.toLowerCase(), state = fields.state.value;
  const low = fields.low.valueAsNumber, high = fields.high.valueAsNumber;
  const againstLow = scoreFor(fields.low), againstHigh = scoreFor(fields.high);
  const labels = labelFields.map((field) => field.value);
  const needsScore = !isNaN(low) || !isNaN(high) || state === "scored" || state === "warned";
  matching = entries.filter((entry) =>
    (entry.score === null ? !needsScore : state !== "failed" && !(againstLow(entry) < low || againstHigh(entry) > high))
    && (state !== "warned" || entry.note)
    && entry.searched.includes(text)
    && labels.every((label, index) => !label || label === entry.labels[index]));
  listed = fields.pictured.checked ? matching.filter((entry) => entry.picture) : matching;
  body.replaceChildren();
  showMore();
  byId("handed").textContent = "";
  byId("copy").disabled = byId("download").disabled = !matching.length;
  // For Back and for reloading. Browsers would fill in the fields by themselves, but after the table was made.
  history.replaceState({ order, values: Object.fromEntries(new FormData(form)) }, "");
}

function showMore() {
  for (const entry of listed.slice(body.rows.length, body.rows.length + PAGE)) {
    const row = body.insertRow();
    const cell = (textContent, className = "") => Object.assign(row.insertCell(), { textContent, className });
    const failed = entry.score === null;
    cell(failed ? "–" : entry.rounded.toFixed(2), "number");
    const file = cell(entry.name, "file");
    if (entry.picture) {
      const image = Object.assign(new Image(), { src: entry.picture, alt: "" });
      image.onclick = () => image.classList.toggle("enlarged");
      file.prepend(image);
    }
    if (entry.note) {
      const note = { textContent: entry.note, className: failed ? "bad" : "quiet" };
      file.append(Object.assign(document.createElement("small"), note));
    }
    entry.labels.forEach((label) => cell(label));
    if (hasDetail) cell(failed ? "" : entry.cost.toFixed(2), "number");
    cell(failed ? "" : `${entry.width}×${entry.height}`, "number");
  }
  const shown = body.rows.length, hasMore = shown < listed.length;
  const all = `${count(entries.length)} image${entries.length === 1 ? "" : "s"}`;
  const sentences = [matching.length === entries.length ? `${all}.` : `${count(matching.length)} of ${all} match.`];
  if (shown < matching.length) {
    sentences.push(`The ${hasMore ? "first " : ""}${count(shown)}${fields.pictured.checked ? " with a picture" : ""} are shown.`);
  }
  byId("shown").textContent = sentences.join(" ");
  byId("more").hidden = !hasMore;
}

function setFields(values) {
  form.reset();
  for (const [name, value] of Object.entries(values)) {
    if (name === "pictured") fields.pictured.checked = true;
    else if (fields[name]) fields[name].value = value;
  }
}

function showOnly(values) {
  setFields({ ...values, ...(fields.pictured.checked && { pictured: true }) });
  filter();
  byId("all").scrollIntoView();
}

// Python reads a byte of a name that is not UTF-8 as one of these characters.
const RAW_BYTE = /([\udc80-\udcff])/u;
const LINE_BREAK = /[\r\n]/;

// The matching paths, one to a line. A path that the list cannot hold is left out, as it would name another file.
function list(verb, ...unfit) {
  const paths = matching.map((entry) => entry.path).filter((path) => !unfit.some((pattern) => pattern.test(path)));
  const leftOut = matching.length - paths.length;
  const note = leftOut ? ` Left out ${count(leftOut)} with a character that such a list cannot hold.` : "";
  return [paths.map((path) => `${path}\n`).join(""), `${verb} ${count(paths.length)} path${paths.length === 1 ? "" : "s"}.${note}`];
}

byId("copy").onclick = async () => {
  const [text, message] = list("Copied", LINE_BREAK, RAW_BYTE);
  try {
    await navigator.clipboard.writeText(text);
    byId("handed").textContent = message;
  } catch {
    byId("handed").textContent = "The browser does not let this page copy. Save the paths as a file instead.";
  }
};
byId("download").onclick = () => {
  const [text, message] = list("Saved", LINE_BREAK);
  const parts = text.split(RAW_BYTE).map((part, index) => index % 2 ? Uint8Array.of(part.charCodeAt(0) & 0xff) : part);
  const href = URL.createObjectURL(new Blob(parts, { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download: "images.txt" }).click();
  byId("handed").textContent = message;
};
form.oninput = filter;
form.onsubmit = (event) => event.preventDefault();
byId("more").onclick = showMore;
byId("clear").onclick = () => {
  form.reset();
  filter();
};
headings.forEach((heading, column) => {
  heading.onclick = () => {
    order = { column, sign: column === order.column ? -order.sign : 1 };
    sort();
  };
});
for (const bar of document.querySelectorAll(".histogram button")) bar.onclick = () => showOnly(bar.dataset);
for (const bar of document.querySelectorAll(".counts button")) {
  bar.onclick = () => showOnly({ [bar.dataset.label]: bar.value });
}
if (history.state) {
  setFields(history.state.values);
  if (history.state.order.column < headings.length) order = history.state.order; // The file may have been written anew.
}
sort();
