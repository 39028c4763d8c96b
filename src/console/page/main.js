// Joins the views to the state, and starts listening.

import { pressDemoButton } from "./actions.js";
import { testSound } from "./alarm.js";
import { hasToken, setToken } from "./api.js";
import { focusNextCard, showCards } from "./cards.js";
import { byId, element, setText } from "./dom.js";
import { showGroups } from "./groups.js";
import { showHealth } from "./health.js";
import { search, showHistory } from "./history.js";
import { showMap } from "./map.js";
import { showSituation } from "./situation.js";
import { changed, onChange, state } from "./state.js";
import { follow } from "./stream.js";
import { showTimeline } from "./timeline.js";

const TICK_MS = 500;

const tabs = [...document.querySelectorAll("[role=tab]")];

function openTab(chosen) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
    byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
  if (chosen.id === "tab-history") search();
}

function showNextAlert() {
  openTab(byId("tab-alerts"));
  focusNextCard();
}

function showSession() {
  const { session, status } = state;
  setText(byId("domain"), status?.domain ?? "");
  if (!session) return;
  document.body.dataset.role = session.role;
  setText(byId("operator"), `${session.name} (${session.role})`);
  byId("sign-out").hidden = !hasToken();
  byId("demo").hidden = session.demo_buttons.length === 0;
  if (!byId("demo").hidden && !byId("demo").hasChildNodes()) {
    byId("demo").append(element("strong", {}, "Simulator"), ...session.demo_buttons.map(demoButton));
  }
}

function demoButton(label, index) {
  const button = element("button", { type: "button" }, label);
  button.addEventListener("click", () => pressDemoButton(index));
  return button;
}

tabs.forEach((tab, index) => {
  tab.addEventListener("click", () => openTab(tab));
  tab.addEventListener("keydown", ({ key }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (!step) return;
    const next = tabs.at((index + step) % tabs.length);
    openTab(next);
    next.focus();
  });
});

addEventListener("keydown", (event) => {
  const isBusy = event.target.closest?.("input, dialog") || event.ctrlKey || event.altKey || event.metaKey;
  if (!isBusy && event.key.toLowerCase() === "n") showNextAlert();
});

byId("show-next").addEventListener("click", showNextAlert);
byId("test-sound").addEventListener("click", testSound);
byId("sign-out").addEventListener("click", () => {
  setToken(null);
  location.reload();
});

[showSituation, showSession, showCards, showGroups, showHistory, showHealth, showTimeline, showMap].forEach(onChange);
openTab(byId("tab-alerts"));
setInterval(changed, TICK_MS);
follow();
