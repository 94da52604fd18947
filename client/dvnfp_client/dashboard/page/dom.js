// Building the page. Text only ever goes in as text, so an id made of HTML stays an id.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// One child for each item, kept from one second to the next, so that a click or the focus is not lost.
export function join(parent, items, keyOf, create, update) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const children = items.map((item) => {
    const key = keyOf(item);
    const child = old.get(key) ?? set(create(item), { "data-key": key });
    old.delete(key);
    update(child, item);
    return child;
  });
  old.forEach((child) => child.remove());
  children.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  });
}

export const number = (value, digits = 0) => value.toLocaleString("en", { maximumFractionDigits: digits });

// The least of 1, 2, 5, 10, 20 and so on that is no less.
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [1, 2, 5, 10].map((step) => step * power).find((step) => step >= value);
}

function fill(element, attributes, children) {
  element.append(...children);
  return set(element, attributes);
}
