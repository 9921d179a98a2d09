// Builds elements. Strings only ever become text nodes, so no text is ever parsed as markup.

export const find = (selector) => document.querySelector(selector);

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function fact(name, value) {
  return html("div", {}, html("dt", {}, name), html("dd", {}, value));
}

// Leaves alone what has not changed, so that focus stays and a screen reader does not repeat it.
export function show(parent, ...children) {
  const fresh = filled(parent.cloneNode(), {}, children);
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

// Names that start with -- are CSS variables. The page's policy forbids style attributes.
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) element.style.setProperty(name, value);
    else element.setAttribute(name, value);
  }
}

function filled(element, attributes, children) {
  set(element, attributes);
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}
