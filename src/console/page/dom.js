// Text reaches the page only through `textContent`, so that a radio's words never become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, text = "") {
  return filled(document.createElement(tag), attributes, text);
}

export function shape(tag, attributes = {}, text = "") {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, text);
}

function filled(node, attributes, text) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

/** Leaves unchanged text alone, which keeps the user's selection and spares screen readers. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Makes the children of `list` show `lines`, each `{ text, tone }`. */
export function setLines(list, lines, tag = "li") {
  while (list.children.length > lines.length) list.lastChild.remove();
  lines.forEach(({ text, tone = "" }, index) => {
    const line = list.children[index] ?? list.appendChild(element(tag));
    setText(line, text);
    line.dataset.tone = tone;
  });
}

/** Makes `nodes` the children of `list`, moving as few as it can and keeping the focus. */
export function arrange(list, nodes) {
  const focused = document.activeElement;
  const wanted = new Set(nodes);
  for (const child of [...list.children]) if (!wanted.has(child)) child.remove();
  let next = list.firstElementChild;
  for (const node of nodes) {
    if (node === next) next = next.nextElementSibling;
    else list.insertBefore(node, next);
  }
  if (document.activeElement !== focused) focused.focus({ preventScroll: true });
}

/** Unlike `disabled`, this keeps the focus on the button. */
export function setAvailable(button, isAvailable) {
  button.setAttribute("aria-disabled", !isAvailable);
}

export const isAvailable = (button) => button.getAttribute("aria-disabled") !== "true";
