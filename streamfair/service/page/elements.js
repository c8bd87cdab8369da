// Making and placing elements. Ids only ever become text nodes, never markup.

export const part = (id) => document.getElementById(id);
export const counted = (number, noun) => `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

export function styled(node, style) {
  Object.assign(node.style, style);
  return node;
}

export const note = (text) => element("span", { className: "note" }, text);
export const badge = (text, tone = "") => element("span", { className: `badge ${tone}` }, text);

// An agent's or an item's name, which opens its explanation. search.js listens for the click.
export function explainable(kind, name, ...more) {
  return element("button", { type: "button", className: "name", name: kind, value: name, title: name }, name, ...more);
}

// Replacing what has not changed would take the reader's selection and focus away.
export function fill(id, nodes) {
  const old = [...part(id).children];
  nodes.forEach((node, at) => {
    if (at >= old.length) part(id).append(node);
    else if (!node.isEqualNode(old[at])) old[at].replaceWith(node);
  });
  for (const node of old.slice(nodes.length)) node.remove();
}
