// The search of past alerts, and the short list of those that have just closed.

import { get } from "./api.js";
import { arrange, byId, element, setText } from "./dom.js";
import { groupName, select, state } from "./state.js";
import * as words from "./words.js";

const PAGE = 50;

const form = byId("search");
let query = new URLSearchParams();
let found = [];
let searches = 0;
const rows = { "history-rows": new Map(), "recent-rows": new Map() };

form.addEventListener("submit", (event) => {
  event.preventDefault();
  search();
});
byId("older").addEventListener("click", () => load(found));

export function search() {
  const { text, since, until } = form.elements;
  query = new URLSearchParams({ limit: PAGE });
  if (text.value.trim()) query.set("text", text.value.trim());
  if (since.value) query.set("since", midnight(since.value, 0));
  if (until.value) query.set("until", midnight(until.value, 1));
  load([]);
}

function midnight(date, daysLater) {
  const time = new Date(`${date}T00:00`);
  time.setDate(time.getDate() + daysLater);
  return time.toISOString();
}

async function load(newer) {
  const thisSearch = ++searches;
  if (newer.length > 0) query.set("before", newer.at(-1).id);
  setText(byId("search-result"), "Searching…");
  const page = await get(`history?${query}`).catch((error) => error);
  if (thisSearch !== searches) return;
  const failed = page instanceof Error;
  found = failed ? newer : [...newer, ...page];
  const hasMore = failed ? newer.length > 0 : page.length === PAGE;
  const result = `${hasMore ? "The newest " : ""}${words.count(found.length, "alert")}`;
  setText(byId("search-result"), failed ? `The search failed: ${page.message}.` : result);
  byId("older").hidden = !hasMore;
  showHistory();
}

export function showHistory() {
  found = found.map((alert) => state.open.get(alert.id) ?? state.closed.find(({ id }) => id === alert.id) ?? alert);
  showRows("history-rows", found);
  showRows("recent-rows", state.closed);
  byId("recent").hidden = state.closed.length === 0;
}

function showRows(list, alerts) {
  rows[list] = new Map(alerts.map(({ id }) => [id, rows[list].get(id) ?? newRow()]));
  for (const alert of alerts) {
    const row = rows[list].get(alert.id);
    row.button.setAttribute("aria-current", alert.id === state.selected?.id);
    if (row.alert === alert) continue;
    row.alert = alert;
    const isClosed = alert.state === "cancelled";
    const about = [words.cause(alert), alert.group && groupName(alert.group), alert.note];
    const unseen = isClosed && !alert.acknowledged ? ", never acknowledged" : "";
    row.button.replaceChildren(
      element("strong", {}, words.name(alert)),
      element("time", {}, words.dateAndClock(alert.raised_at)),
      element("span", { class: "quiet" }, about.filter(Boolean).join(" · ")),
      element("span", { "data-tone": isClosed ? "waiting" : "bad" }, isClosed ? `■ Closed${unseen}` : "▲ Open"),
    );
  }
  arrange(byId(list), [...rows[list].values()].map(({ item }) => item));
}

function newRow() {
  const row = { item: element("li"), button: element("button", { type: "button" }) };
  row.button.addEventListener("click", () => {
    select(row.alert);
    byId("timeline").scrollIntoView({ block: "nearest" });
  });
  row.item.append(row.button);
  return row;
}
