// Makes elements, and brings those on the page up to date in place, so that the reader keeps focus
// and selection. Users' text only ever becomes text nodes and the values of attributes.

export const $ = (id) => document.getElementById(id);

const nodesOf = (children) => children.flat(Infinity).filter((child) => child || child === 0)
  .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

function filled(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "key" || name === "onclick") made[name] = value;
    else if (value || value === 0 || value === "") made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...nodesOf(children));
  return made;
}

/** A `key` tells an element from its siblings. Children that are false or null are left out. */
export const element = (name, attributes, ...children) => filled(document.createElement(name), attributes, children);

export const shape = (name, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

export const button = (label, onclick, attributes = {}) =>
  element("button", {type: "button", onclick, ...attributes}, label);

export const card = (key, heading, ...children) =>
  element("section", {class: "card", id: key, key}, element("h2", {}, heading), children);

function update(old, made) {
  if (!(old instanceof Element)) {
    if (old.data !== made.data) old.data = made.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!made.hasAttribute(name)) old.removeAttribute(name);
  for (const {name, value} of made.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = made.onclick;
  reconcile(old, [...made.childNodes]);
}

function reconcile(parent, nodes) {
  const kindOf = (node) => `${node.nodeName} ${node.key ?? ""}`, spare = new Map();
  for (const node of parent.childNodes) {
    if (!spare.get(kindOf(node))?.push(node)) spare.set(kindOf(node), [node]);
  }
  const wanted = nodes.map((made) => {
    const old = spare.get(kindOf(made))?.shift();
    if (old) update(old, made);
    return old ?? made;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** Gives `parent` these children. If what had the focus has gone, the nearest that is left gets it. */
export function show(parent, ...children) {
  const focused = document.activeElement, line = [];
  for (let node = focused; node !== parent && parent.contains(node); node = node.parentNode) line.push(node);
  reconcile(parent, nodesOf(children));
  if (!line.length || document.activeElement === focused) return;
  const heir = line.find((node) => node.isConnected) ?? parent;
  if (heir !== focused) heir.tabIndex = -1;
  heir.focus({preventScroll: true});
}

/** `options` are pairs of a value and its label. The chosen value is always among them. */
export function offer(select, options, chosen = "") {
  const all = options.some(([value]) => value === chosen) ? options : [...options, [chosen, chosen]];
  show(select, all.map(([value, label]) => element("option", {value, key: value}, label)));
  if (select.value !== chosen) select.value = chosen;
}
