// Everything that happened to the selected alert, from the audit trail.

import { get } from "./api.js";
import { byId, element, setText } from "./dom.js";
import { state } from "./state.js";
import * as words from "./words.js";

/** Some steps change nothing in the alert, and the store may be a moment behind the events. */
const REFRESH_MS = 3000;
const SHORTEST_GAP_MS = 300;
const PAGE = 1000;
const TONES = {
  bad: ["refused", "unroutable", "escalated", "cancel-refused", "request-refused"],
  warn: ["retrying", "member-failed", "air-failed"],
  good: ["confirmed", "members-reached", "radio-acknowledged", "acknowledged", "cancelled"],
};

const steps = byId("steps");
let shownId = null;
let asked = { alert: null, at: -Infinity };
let isAsking = false;

export function showTimeline() {
  const alert = state.selected;
  if ((alert?.id ?? null) !== shownId || !alert) {
    shownId = alert?.id ?? null;
    steps.replaceChildren();
    setText(byId("timeline-note"), alert ? "Loading…" : "Choose an alert to see what happened to it.");
  }
  setText(byId("timeline-title"), alert ? `Timeline of ${words.name(alert)}` : "Timeline");
  const isStale = alert !== asked.alert || performance.now() - asked.at > REFRESH_MS;
  if (alert && isStale && !isAsking && state.connection === "live") load(alert);
}

async function load(alert) {
  isAsking = true;
  asked = { alert, at: performance.now() };
  const after = steps.lastChild?.dataset.sequence ?? 0;
  const answer = await get(`audit?alert=${alert.id}&after=${after}&limit=${PAGE}`).catch((error) => error);
  setTimeout(() => {
    isAsking = false;
    showTimeline();
  }, SHORTEST_GAP_MS);
  // Another alert may have been chosen meanwhile, and this one again.
  if (alert.id !== shownId || after !== (steps.lastChild?.dataset.sequence ?? 0)) return;
  if (answer instanceof Error) return setText(byId("timeline-note"), `Cannot be read: ${answer.message}.`);
  setText(byId("timeline-note"), `Alert ${alert.id}, opened ${words.dateAndClock(alert.opened_at)}`);
  steps.append(...answer.map((entry) => step(entry, Date.parse(alert.opened_at))));
  if (answer.length === PAGE) asked.alert = null;
}

function step({ sequence, at, step: name, detail }, openedAt) {
  const tone = Object.keys(TONES).find((tone) => TONES[tone].includes(name));
  const label = words.sentence(name.replaceAll("-", " "));
  const elapsed = Math.max(0, Date.parse(at) - openedAt);
  const offset = elapsed < 60_000 ? `${(elapsed / 1000).toFixed(3)} s` : words.duration(elapsed).replace(/(?<=[a-z]) .*/, "");
  const item = element("li", { "data-sequence": sequence });
  const what = element("span", { class: "what" });
  what.append(
    element("strong", { "data-tone": tone ?? "" }, tone ? words.marked(tone, label).text : label),
    element("span", { class: "detail" }, detail),
  );
  item.append(
    element("time", { datetime: at, title: words.dateAndClock(at) }, words.clock(at)),
    element("span", { class: "offset" }, `+${offset}`),
    what,
  );
  return item;
}
