// The open alerts: the unacknowledged first, and then the newest. A card is updated in place, so it keeps the focus.

import { acknowledge, cancel } from "./actions.js";
import { arrange, byId, isAvailable, setAvailable, setLines, setText } from "./dom.js";
import { groupName, mayAct, needsAttention, now, select, standingOf, state, unacknowledged } from "./state.js";
import * as words from "./words.js";

/** Cards keep their places this long after the pointer has moved over them... */
const AIMING_MS = 1500;
/** ...but a new one waits at the end of the list no longer than this. */
const LONGEST_HOLD_MS = 4000;

const list = byId("cards");
const cards = new Map();
let pointerMovedAt = -Infinity;
let inOrderAt = 0;

for (const event of ["pointermove", "pointerdown"]) {
  list.addEventListener(event, () => (pointerMovedAt = performance.now()));
}

class Card {
  constructor(alert) {
    this.node = byId("card").content.firstElementChild.cloneNode(true);
    this.node.dataset.id = alert.id;
    this.node.addEventListener("focusin", () => select(this.alert));
    this.node.addEventListener("keydown", (event) => this.press(event));
    this.part("locate").addEventListener("click", () => {
      select(this.alert);
      byId("map").scrollIntoView();
    });
    for (const [name, act] of Object.entries({ acknowledge, cancel })) {
      const button = this.part(name);
      button.addEventListener("click", () => isAvailable(button) && act(this.alert));
    }
  }

  part(name) {
    return this.node.querySelector(`.${name}`);
  }

  /** A line breaks between its parts, and not in the middle of an ID or a position. */
  showParts(name, parts) {
    setLines(this.part(name), parts.map((text) => ({ text })), "bdi");
  }

  press(event) {
    if (event.ctrlKey || event.altKey || event.metaKey) return;
    const act = {
      arrowdown: () => this.node.nextElementSibling?.focus(),
      arrowup: () => this.node.previousElementSibling?.focus(),
      a: () => this.part("acknowledge").click(),
      c: () => this.part("cancel").click(),
    }[event.key.toLowerCase()];
    if (!act) return;
    event.preventDefault();
    // A held key must not acknowledge the next emergency as it arrives.
    if (!event.repeat || event.key.startsWith("Arrow")) act();
  }

  show(alert) {
    const isStoreFailing = Boolean(state.status?.store.fault);
    const context = `${isStoreFailing} ${mayAct()} ${state.groups.length} ${state.selected?.id === alert.id}`;
    const second = Math.floor(now() / 1000);
    if (alert === this.alert && context === this.context && second === this.second) return;
    setText(this.part("age"), words.duration(now() - Date.parse(alert.raised_at)));
    this.showParts("position", words.position(alert, now()));
    if (alert !== this.alert || context !== this.context) this.describe(alert, isStoreFailing);
    Object.assign(this, { alert, context, second });
  }

  describe(alert, isStoreFailing) {
    for (const name of ["standing", "name", "cause"]) setText(this.part(name), words[name](alert));
    setText(this.part("acknowledge"), alert.acknowledged ? "Acknowledged" : "Acknowledge");
    this.part("locate").hidden = alert.lat === undefined;
    this.showParts("identity", words.identity(alert));
    this.showParts("group", words.group(alert, alert.group && groupName(alert.group)));
    setLines(this.part("delivery"), words.delivery(alert, isStoreFailing));
    const { text, tone = "" } = words.outcome(alert);
    setText(this.part("outcome"), text);
    this.part("outcome").dataset.tone = tone;
    this.part("age").title = `Raised ${words.dateAndClock(alert.raised_at)}`;
    setAvailable(this.part("acknowledge"), mayAct() && needsAttention(alert));
    setAvailable(this.part("cancel"), mayAct() && alert.state !== "cancelled");
    this.node.dataset.standing = standingOf(alert);
    this.node.setAttribute("aria-current", state.selected?.id === alert.id);
    this.node.setAttribute("aria-label", `${words.name(alert)}: ${words.standing(alert)}`);
  }
}

export function showCards() {
  for (const alert of state.open.values()) {
    if (!cards.has(alert.id)) cards.set(alert.id, new Card(alert));
    cards.get(alert.id).show(alert);
  }
  const closed = [...cards.values()].filter(({ alert }) => !state.open.has(alert.id));
  for (const card of closed) {
    card.show(state.closed.find(({ id }) => id === card.alert.id) ?? { ...card.alert, state: "cancelled" });
  }
  const ordered = [...state.open.keys()]
    .map((id) => cards.get(id))
    .sort(({ alert: a }, { alert: b }) => needsAttention(b) - needsAttention(a) || Date.parse(b.raised_at) - Date.parse(a.raised_at))
    .map(({ node }) => node);

  const time = performance.now();
  const isInOrder = closed.length === 0 && ordered.every((node, index) => list.children[index] === node);
  if (!isInOrder && time - pointerMovedAt < AIMING_MS && time - inOrderAt < LONGEST_HOLD_MS) {
    list.append(...ordered.filter((node) => !node.isConnected));
  } else {
    inOrderAt = time;
    const losesFocus = closed.some(({ node }) => node.contains(document.activeElement));
    for (const { alert } of closed) cards.delete(alert.id);
    arrange(list, ordered);
    // Not to another card, where a key meant for this one would act on it.
    if (losesFocus) byId("alerts").focus({ preventScroll: true });
  }
  byId("no-alerts").hidden = cards.size > 0 || state.connection !== "live";
  setText(byId("open-count"), state.status ? `(${state.open.size})` : "");
}

/** Goes round the unacknowledged alerts, oldest first. With none, goes to the top of the list. */
export function focusNextCard() {
  const waiting = unacknowledged().map(({ id }) => cards.get(id).node);
  const current = waiting.findIndex((node) => node.contains(document.activeElement));
  (waiting[(current + 1) % waiting.length] ?? list.firstElementChild)?.focus();
}
