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
const entries = JSON.parse(byId("entries").textContent).map(([path, score, width, height, note, labels, cost]) => ({
  path, score, width, height, note, labels, cost,
  searched: path.toLowerCase(),
  keys: [score, path, ...labels.map((label) => label || null), ...(hasDetail ? [cost] : []), width && width * height],
}));
const collator = new Intl.Collator(undefined, { numeric: true });
let matching = [];

function sortBy(column) {
  const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((heading) => heading.removeAttribute("aria-sort"));
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  entries.sort((first, second) => {
    const a = first.keys[column], b = second.keys[column];
    if (a === null || b === null) return (a === null) - (b === null); // Empty cells go last either way.
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
  filter();
}

function filter() {
  const text = fields.text.value.toLowerCase(), state = fields.state.value;
  const low = fields.low.valueAsNumber, high = fields.high.valueAsNumber;
  const labels = labelFields.map((field) => field.value);
  const needsScore = !isNaN(low) || !isNaN(high) || state === "scored" || state === "warned";
  matching = entries.filter((entry) =>
    (entry.score === null ? !needsScore : state !== "failed" && !(entry.score < low || entry.score > high))
    && (state !== "warned" || entry.note)
    && entry.searched.includes(text)
    && labels.every((label, index) => !label || label === entry.labels[index]));
  body.replaceChildren();
  showMore();
}

function showMore() {
  for (const entry of matching.slice(body.rows.length, body.rows.length + PAGE)) {
    const row = body.insertRow();
    const cell = (textContent, className = "") => Object.assign(row.insertCell(), { textContent, className });
    const failed = entry.score === null;
    cell(failed ? "–" : entry.score.toFixed(2), "number");
    const file = cell(entry.path, "file");
    if (entry.note) {
      const note = { textContent: entry.note, className: failed ? "bad" : "quiet" };
      file.append(Object.assign(document.createElement("small"), note));
    }
    entry.labels.forEach((label) => cell(label));
    if (hasDetail) cell(failed ? "" : entry.cost.toFixed(2), "number");
    cell(failed ? "" : `${entry.width}×${entry.height}`, "number");
  }
  const [shown, total] = [body.rows.length, matching.length].map((count) => count.toLocaleString("en"));
  byId("shown").textContent = `Showing ${shown} of ${total}`;
  byId("more").hidden = body.rows.length === matching.length;
}

function showOnly(values) {
  form.reset();
  for (const [name, value] of Object.entries(values)) fields[name].value = value;
  filter();
  byId("all").scrollIntoView();
}

form.oninput = filter;
form.onsubmit = (event) => event.preventDefault();
byId("more").onclick = showMore;
byId("clear").onclick = () => showOnly({});
headings.forEach((heading, column) => { heading.onclick = () => sortBy(column); });
for (const bar of document.querySelectorAll(".histogram button")) bar.onclick = () => showOnly(bar.dataset);
for (const bar of document.querySelectorAll(".counts button")) {
  bar.onclick = () => showOnly({ [bar.dataset.label]: bar.value });
}
sortBy(0);
