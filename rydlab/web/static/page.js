// Asks app.py for the state every two seconds. All that it is told goes into the page as text, never as markup.

const POLL_MS = 2000, PATIENCE_MS = 30000, ROWS = 30, MOST_ROWS = 2000, NARROW_PX = 560;
const MOODS = {
  starting: "good", running: "good", paused: "waiting", warning: "waiting",
  suspended: "bad", failed: "bad", killed: "bad", unsafe: "bad", damaged: "bad",
};
const $ = (id) => document.getElementById(id);
const drawnFrom = new Map();
let shownName = null, choices = {}, rows = ROWS, heardAt = null, figureTag = null;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Only a change is drawn, so that an open menu, a selection and a scrolled log stay as they are.
function fill(id, data, children = (text) => [text]) {
  const json = JSON.stringify(data);
  if (drawnFrom.get(id) !== json) $(id).replaceChildren(...children(data));
  drawnFrom.set(id, json);
}

function say(id, text) {
  fill(id, text || "");
  $(id).hidden = !text;
}

const when = (unixS) => new Date(1000 * unixS).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
const badge = (status) => element("span", `badge ${MOODS[status] ?? ""}`, status);
const joined = (...words) => words.filter(Boolean).join(" · ");
const labels = ({ sample, tags }) => joined(sample && `sample ${sample}`, tags.join(", "));
const pinnedName = () => new URLSearchParams(location.hash.slice(1)).get("run");

function ago(seconds) {
  const [size, unit] = seconds < 100 ? [1, "s"] : seconds < 6000 ? [60, "min"] : [3600, "h"];
  return `${Math.max(0, Math.round(seconds / size))} ${unit} ago`;
}

function ask(path, query) {
  return fetch(`api/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
}

function showHistory({ folder, found, runs }) {
  fill("folder", folder);
  fill("found", `${found.toLocaleString()} run${found === 1 ? "" : "s"}`);
  $("more").hidden = runs.length >= Math.min(found, MOST_ROWS);
  const listed = runs.map((run) => ({ ...run, updated_unix_s: null, isShown: run.name === shownName }));
  fill("runs", listed, () => listed.map((run) => {
    const link = element("a", "",
      element("b", "", run.title || run.name), " ", badge(run.status),
      element("p", "quiet", joined(run.name, when(run.created_unix_s), run.source !== "measured" && run.source)),
      element("p", "note", joined(labels(run), run.notes.findLast((note) => note.text)?.text)));
    link.href = `#${new URLSearchParams({ run: run.name })}`;
    if (run.isShown) link.setAttribute("aria-current", "true");
    return element("li", "", link);
  }));
}

function alarmOf(run) {
  if (run.status === "damaged") return `This file cannot be read: ${run.error}`;
  const last = (kind) => run.events?.findLast((event) => event.kind === kind);
  const unsafe = last("unsafe"), isUnsafe = unsafe && unsafe.unix_s >= (last("running")?.unix_s ?? 0);
  const causes = {
    suspended: `The run is suspended: ${last("suspended")?.message ?? "see the log"}`,
    failed: `The run has failed: ${last("failed")?.message ?? "see the log"}`,
    killed: "The run was killed. Check the outputs, unless the log confirms that they are off.",
  };
  return [causes[run.status], isUnsafe && `Unsafe: ${unsafe.message}`].filter(Boolean).join("\n");
}

function showRun(run) {
  const { facts = [], events = [], warnings = [] } = run;
  document.title = `${run.status}: ${run.title || run.name}`;
  fill("title", run.title || run.name);
  fill("status", run.status, (status) => [badge(status)]);
  fill("origin", joined(run.name, when(run.created_unix_s), run.source, labels(run)));
  say("alarm", alarmOf(run));
  const count = warnings.length > 1 ? `${warnings.length} warnings. The latest` : "Warning";
  say("warning", warnings.length && `${count}: ${warnings.at(-1)}`);
  $("share").hidden = $("view").hidden = $("events").hidden = run.progress === undefined;
  $("progress").value = run.progress ?? 0;
  fill("percent", `${Math.floor(100 * run.progress)}%${run.is_endless ? " of this round" : ""}`);
  const age = run.is_live ? [["Last written", ago(run.now_unix_s - run.updated_unix_s)]] : [];
  fill("facts", [...age, ...facts], (all) => all.map(([name, value]) =>
    element("div", "", element("dt", "", name), element("dd", "", value))));
  fill("summary", run.summary ?? "…");
  fill("experiment", run.experiment || "This run was imported without one.");
  $("notebook").hidden = !run.notes.length;
  fill("notes", run.notes, (notes) => notes.toReversed().map((note) =>
    element("li", "", element("p", "quiet", joined(when(note.unix_s), labels(note))), note.text)));
  fill("log", events, () => [
    ...events.toReversed().map((event) => element("li", "",
      element("p", "quiet", when(event.unix_s)), element("b", MOODS[event.kind] ?? "", event.kind), ` ${event.message}`)),
    ...(run.earlier_events ? [element("li", "quiet", `${run.earlier_events} earlier entries are in the run file.`)] : []),
  ]);
  if (run.menus) fill("menus", run.menus, (menus) => menus.map(menu));
}

function menu({ key, label, options, value }) {
  const select = element("select", "", ...options.map(([each, text]) => new Option(text, each)));
  select.name = key;
  select.value = value;
  select.onchange = () => {
    // What was chosen for one kind of view, or for one pathway, may not exist in the next.
    if (key === "kind") choices = {};
    if (key === "pathway") delete choices["at:phase_set"];
    choices = { ...choices, [key]: select.value };
    $("figure").classList.add("outdated");
    pollFigure();
    pollState();
  };
  return element("label", "", element("span", "", label), select);
}

// Calls `work` again and again, and at once when asked to. An answer to an earlier call is then of no use.
function repeated(work) {
  let timer, turn = 0;
  return async function again() {
    const mine = ++turn;
    clearTimeout(timer);
    if (!document.hidden || heardAt === null) await work(() => mine === turn);
    if (mine === turn) timer = setTimeout(again, POLL_MS);
  };
}

function choose(name) {
  if (name === shownName) return;
  shownName = name;
  choices = {};
  figureTag = null;
  $("run").hidden = $("figure").hidden = true;
  fill("menus", [], () => []);
  say("no-figure", "Drawing…");
  say("empty", "Reading…");
  pollFigure();
}

const pollState = repeated(async (isLatest) => {
  try {
    const listing = await ask("runs", { search: $("search").value, most: Math.min(rows, MOST_ROWS) });
    if (!listing.ok) throw new RangeError(await listing.text());
    const history = await listing.json();
    if (!isLatest()) return;
    choose(pinnedName() ?? history.current);
    showHistory(history);
    $("follow").hidden = !pinnedName();
    const answer = shownName && await ask("run", { name: shownName, summary: $("peaks").open, ...choices });
    const run = answer?.ok ? await answer.json() : null;
    const excuse = run ? "" : answer ? `${shownName}: ${await answer.text()}` : "There is no run in this folder yet.";
    if (!isLatest()) return;
    say("empty", excuse);
    $("run").hidden = !run;
    if (run) showRun(run);
    heardAt = Date.now() / 1000;
    say("offline", "");
  } catch (error) {
    const cause = error instanceof RangeError ? error.message : "The lab's computer does not answer.";
    if (!isLatest()) return;
    say("offline", cause + (heardAt ? ` What you see is from ${when(heardAt)}.` : ""));
    document.title = "no answer: rydlab";
  }
});

const pollFigure = repeated(async (isLatest) => {
  if (!shownName) return;
  const image = $("figure");
  try {
    const answer = await ask("figure.png", { name: shownName, narrow: innerWidth < NARROW_PX, ...choices });
    const body = await (answer.ok ? answer.blob() : answer.text());
    if (!isLatest()) return;
    say("no-figure", answer.ok ? "" : body);
    if (answer.ok && answer.headers.get("ETag") !== figureTag) {
      figureTag = answer.headers.get("ETag");
      URL.revokeObjectURL(image.src);
      image.src = URL.createObjectURL(body);
    }
    image.hidden = !answer.ok;
    image.classList.remove("outdated");
  } catch {
    if (isLatest()) image.classList.add("outdated");
  }
});

let typing;
$("search").oninput = () => {
  rows = ROWS;
  clearTimeout(typing);
  typing = setTimeout(pollState, 300);
};
$("peaks").ontoggle = pollState;
$("more").onclick = () => { rows *= 2; pollState(); };
$("to-history").onclick = () => $("history").scrollIntoView();
addEventListener("hashchange", () => { scrollTo(0, 0); pollState(); });
document.addEventListener("visibilitychange", () => { pollState(); pollFigure(); });
pollState();
