// The server holds the state. This page shows it, and moves on to the next picture while an answer is on its way.
// Names and messages are only ever set as text.

const GOAL = 60; // ratings that are enough for most folders
const MOST_ENLARGEMENT = 2; // More would make a small picture look blurred.
const LEAST_LOOK_MS = 350; // An answer that comes sooner after the next picture is the second half of a double tap.
const STOPPED = "hf-ciqa rate has stopped; the terminal says why. Your ratings are saved, and the same command goes on from here.";

const $ = id => document.getElementById(id);
const stage = $("stage"), dialog = $("outcome"), ratingButtons = [...$("scale").children];
const count = number => number.toLocaleString("en");
const fixed = number => number.toFixed(2).replace("-", "−");

let state = null;
let shown = null; // the picture on the stage, which alone can be rated
let isFullSize = false;
let isUndoing = false;
let isTooSoon = false; // from an answer until the next picture has been shown for LEAST_LOOK_MS
let lookTimer = null;
let farewell = null; // set once the server is gone
const sending = new Map(); // by picture: the request with its answer
const fetched = new Map(); // by picture: its preview, and its full size once that was asked for

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // which keeps a selection, and screen readers quiet
}

function warn(message) {
  setText($("alert"), message);
  $("alert").hidden = !message;
}

// The server

function adopt(next) {
  if (!state || next.revision >= state.revision) state = next; // Replies can overtake each other.
}

async function post(action, body = {}, turn = null) {
  warn("");
  await turn;
  try {
    const headers = { "Content-Type": "application/json" };
    // With keepalive it arrives even if the tab is closed at once.
    const reply = await fetch(action, { method: "POST", headers, body: JSON.stringify(body), keepalive: true });
    if (reply.ok) adopt(await reply.json());
    else warn(await reply.text());
    return reply.ok;
  } catch {
    warn("That was not saved, since hf-ciqa rate did not answer.");
    return false;
  }
}

async function follow() {
  for (;;) {
    try {
      const reply = await fetch(farewell || !state ? "state" : `state/${state.revision}`);
      adopt(await reply.json());
      if (farewell === STOPPED) farewell = null; // The connection was only interrupted.
    } catch {
      farewell ??= STOPPED;
    }
    if (farewell) dialog.close();
    if (state) render();
    else setText($("notice-text"), farewell);
    if (farewell && farewell !== STOPPED) return;
    if (farewell) await new Promise(resolve => setTimeout(resolve, 2000));
  }
}

// The picture

function load(kind, picture) {
  const loading = { image: new Image(), isReady: false, hasFailed: false };
  Object.assign(loading.image, { alt: picture.name, draggable: false, src: `${kind}/${picture.id}` });
  const settle = outcome => { loading[outcome] = true; render(); };
  loading.image.onload = () => loading.image.decode().catch(() => {}).then(() => settle("isReady"));
  loading.image.onerror = () => settle("hasFailed");
  return loading;
}

const waiting = () => farewell ? [] : state.queue.filter(picture => !sending.has(picture.id));

function fetchAhead() {
  for (const id of fetched.keys()) if (!state.queue.some(picture => picture.id === id)) fetched.delete(id);
  for (const picture of waiting()) if (!fetched.has(picture.id)) fetched.set(picture.id, { preview: load("preview", picture) });
}

let focusPoint = [0.5, 0.5]; // what the full-size view opens on, as shares of the width and height

function renderPicture() {
  const [picture] = waiting(), views = fetched.get(picture?.id);
  const isNew = picture?.id !== shown?.id;
  if (isNew) isFullSize = false;
  shown = views?.preview.isReady ? picture : null;
  if (isTooSoon && isNew && (shown || views?.preview.hasFailed)) {
    clearTimeout(lookTimer);
    lookTimer = setTimeout(() => { isTooSoon = false; render(); }, LEAST_LOOK_MS);
  }
  if (isFullSize) views.full ??= picture.isReduced ? load("full", picture) : views.preview;
  const isFull = isFullSize && views.full.isReady, wasFull = stage.classList.contains("full");
  const image = shown && (isFull ? views.full : views.preview).image;
  if (stage.firstChild !== image) stage.replaceChildren(...(image ? [image] : []));
  stage.classList.toggle("full", isFull);

  let size = "";
  if (shown) {
    const fitting = Math.min(stage.clientWidth / shown.width, stage.clientHeight / shown.height, MOST_ENLARGEMENT);
    // Full size is one pixel of the screen to each of the picture. That would shrink a small picture, which is
    // enlarged by a whole factor instead.
    const isSmall = fitting * devicePixelRatio >= 1, factor = isSmall ? Math.ceil(1.5 * fitting * devicePixelRatio) : 1;
    const scale = isFull ? factor / devicePixelRatio : fitting;
    setText($("zoom-text"), isSmall ? "Enlarge" : "Full size");
    Object.assign(image.style, { width: `${shown.width * scale}px`, height: `${shown.height * scale}px` });
    size = `${shown.width} × ${shown.height}, shown at ${Math.round(100 * scale * devicePixelRatio)}%`;
    if (isFullSize && !isFull) size += views.full.hasFailed ? "; the full size cannot be shown" : "; loading the full size…";
    if (isFull && !wasFull) {
      stage.scrollTo(focusPoint[0] * image.width - stage.clientWidth / 2, focusPoint[1] * image.height - stage.clientHeight / 2);
      stage.focus(); // so that the arrow keys move it
    }
  }
  setText($("name"), picture?.name ?? "");
  setText($("size"), size);

  const isDone = !farewell && !picture && !state.hasMore && !sending.size;
  const failure = views?.preview.hasFailed && "This picture cannot be shown. Skip it, or reload the page.";
  $("notice").hidden = Boolean(shown);
  const ending = `You have seen every picture. ${state.obstacle ?? "Finish to teach the model your ratings."}`;
  setText($("notice-text"), farewell || failure || (isDone ? ending : "Loading…"));
  $("unskip").hidden = !(isDone && state.skipped);
  $("look-again").hidden = $("leave").hidden = !isDone;
  // Not `disabled`, which would take the keyboard's focus from the button.
  for (const button of [...ratingButtons, $("skip")]) button.ariaDisabled = isTooSoon;
  for (const button of [...ratingButtons, $("zoom")]) button.disabled = !shown || isUndoing;
  $("zoom").setAttribute("aria-pressed", isFullSize);
  $("skip").disabled = !(shown || failure) || isUndoing;
  $("undo").disabled = Boolean(farewell) || isUndoing || !(state.last || sending.size);
}

// Progress and agreement

function renderProgress() {
  const { rated, total, last } = state, goal = Math.min(GOAL, total - state.unreadable);
  setText($("rated"), count(rated));
  Object.assign($("progress"), { max: goal, value: rated });
  const others = { skipped: state.skipped, unreadable: state.unreadable, "rated but no longer there": state.missing };
  const counts = Object.entries(others).filter(([, number]) => number).map(([words, number]) => `${count(number)} ${words}`);
  setText($("counts"), `${[`${count(total)} pictures`, ...counts].join(", ")}.${rated < GOAL && goal === GOAL ? ` Aim for about ${GOAL}.` : ""}`);
  state.byRating.forEach((number, index) => {
    const column = $("histogram").children[index];
    column.title = column.ariaLabel = `${number} rated ${index + 1}`;
    column.firstChild.style.height = `${100 * number / Math.max(1, ...state.byRating)}%`;
  });
  setText($("last"), last ? `${last.rating === null ? "Skipped" : `Saved ${last.rating} for`} ${last.name}` : "");
}

function renderFigure(row, { srcc, interval }, lowest) {
  const place = value => 100 * (value - lowest) / (1 - lowest);
  setText(row.querySelector("b"), srcc === null ? "none" : fixed(srcc));
  setText(row.querySelector("small"), interval ? interval.map(fixed).join(" to ") : "");
  const [band, point] = row.querySelectorAll("i");
  band.hidden = !interval;
  point.hidden = srcc === null;
  if (interval) Object.assign(band.style, { left: `${place(interval[0])}%`, right: `${100 - place(interval[1])}%` });
  point.style.left = `${place(srcc)}%`;
}

function renderAgreement() {
  const { agreement, obstacle } = state, hasFigures = Boolean(!obstacle && agreement?.after);
  $("figures").hidden = !hasFigures;
  $("finish").disabled = Boolean(obstacle || farewell);
  let note = obstacle ?? agreement?.error ?? (state.isLoaded ? "This is being measured. You can go on rating." : "The model is loading. You can go on rating.");
  if (hasFigures) {
    const { before, after, earlier, ratings } = agreement;
    const lowest = [before, after].some(each => (each.interval?.[0] ?? each.srcc) < 0) ? -1 : 0;
    renderFigure($("before"), before, lowest);
    renderFigure($("after"), after, lowest);
    setText($("lowest"), lowest ? "−1" : "0");
    setText($("trend"), `${earlier ? `With ${earlier.ratings} ratings, teaching reached ${fixed(earlier.srcc)}. ` : ""}Stop when it no longer rises.`);
    note = `Measured on ${ratings} ratings.${ratings === state.rated ? "" : " Updating…"}`;
  }
  setText($("agreement-note"), note);
}

let wasFinishing = false;

function renderOutcome() {
  const { outcome, isFinishing } = state, isTaught = Boolean(outcome?.command);
  let [title, text] = ["Teaching the model…", state.isLoaded ? "It learns from all your ratings." : "It is still loading."];
  if (outcome?.error) [title, text] = ["The model could not be saved", outcome.error];
  if (isTaught) {
    [title, text] = ["Your model is ready", `It learned from ${outcome.ratings} ratings, and was saved in ${outcome.checkpoint}`];
    setText($("meaning"), outcome.meaning);
    setText($("command"), outcome.command);
    $("no-better").hidden = outcome.isBetter;
  }
  setText($("outcome-title"), title);
  setText($("outcome-text"), text);
  $("taught").hidden = $("copy").hidden = $("quit").hidden = !isTaught;
  if (wasFinishing && !isFinishing && !dialog.open) dialog.showModal(); // for a user who went on rating meanwhile
  wasFinishing = isFinishing;
}

function render() {
  fetchAhead();
  renderPicture();
  renderProgress();
  renderAgreement();
  renderOutcome();
}

// What the user does

// Undo takes back the answer that was saved last, so each waits for those before it, unless the page is being left.
function earlierAnswers() {
  return new Promise(resolve => {
    addEventListener("pagehide", resolve);
    Promise.all(sending.values()).then(resolve).then(() => removeEventListener("pagehide", resolve));
  });
}

async function answer(button, action, rating) {
  if (isTooSoon) return;
  isTooSoon = true;
  button.animate({ background: ["var(--accent)", "var(--raised)"] }, LEAST_LOOK_MS);
  const { id } = waiting()[0];
  sending.set(id, post(action, { id, rating }, earlierAnswers()));
  render();
  await sending.get(id);
  sending.delete(id); // If it was not saved, its picture comes back.
  render();
}

function toggleFullSize(point = [0.5, 0.5]) {
  [isFullSize, focusPoint] = [!isFullSize, point];
  render();
}

async function quit(words) {
  if (await post("quit")) farewell = `${words} You can close this tab.`;
  dialog.close();
  render();
}

for (const button of ratingButtons) button.onclick = () => answer(button, "rate", Number(button.dataset.rating));
$("skip").onclick = () => answer($("skip"), "skip");
$("undo").onclick = async () => {
  isUndoing = true;
  render();
  // An answer that was not saved is undone already.
  if ((await Promise.all(sending.values())).at(-1) ?? true) await post("undo");
  isUndoing = false;
  render();
};
$("unskip").onclick = () => post("unskip").then(render);
$("look-again").onclick = () => post("look-again").then(render);
$("leave").onclick = () => quit("Your ratings are saved, and the same command goes on from here.");
$("zoom").onclick = () => toggleFullSize();
stage.onclick = ({ target, offsetX, offsetY }) => {
  if (target !== stage) toggleFullSize([offsetX / target.width, offsetY / target.height]);
};
$("finish").onclick = async () => {
  await Promise.all(sending.values());
  if (await post("finish") && !dialog.open) dialog.showModal();
  setText($("copy"), "Copy the command");
  render();
};
$("go-on").onclick = () => dialog.close();
$("copy").onclick = () => navigator.clipboard.writeText($("command").textContent).then(() => setText($("copy"), "Copied"));
$("quit").onclick = () => quit("Done. The terminal has the command that scores the rest.");

const KEYS = { s: $("skip"), u: $("undo"), backspace: $("undo"), f: $("zoom"), t: $("finish") };

addEventListener("keydown", event => {
  // A held key must not rate pictures that nobody saw.
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey || dialog.open) return;
  const key = event.key.toLowerCase();
  // By its place too, for keyboards whose digits need Shift or whose letters are not Latin.
  const placed = /^[a-z0-9]$/.test(key) ? key : event.code.replace(/^(Digit|Key)/, "").toLowerCase();
  const button = key === "escape" && isFullSize ? $("zoom") : ratingButtons[placed - 1] ?? KEYS[placed];
  if (!button) return;
  event.preventDefault();
  button.click();
});
new ResizeObserver(() => state && renderPicture()).observe(stage, { box: "border-box" });

follow();
