// The groups that are in emergency or in imminent peril.

import { endEmergency } from "./actions.js";
import { arrange, byId, element, setText } from "./dom.js";
import { state } from "./state.js";
import { short } from "./words.js";

let rows = new Map();

export function showGroups() {
  const groups = (state.status?.groups ?? []).filter((group) => group.emergency || group.imminent_peril);
  rows = new Map(groups.map((group) => [group.id, rows.get(group.id) ?? row(group)]));
  for (const group of groups) {
    const condition = group.emergency ? "emergency" : "imminent peril";
    setText(rows.get(group.id).firstChild, `◆ ${nameOf(group)}: ${condition}`);
  }
  arrange(byId("groups"), [...rows.values()]);
  byId("group-emergencies").hidden = groups.length === 0;
}

const nameOf = (group) => group.name ?? short(group.id);

function row(group) {
  const button = element("button", { type: "button" }, "End emergency…");
  button.addEventListener("click", () => endEmergency(group.id, nameOf(group)));
  const item = element("li");
  item.append(element("span"), button);
  return item;
}
