// Draws a vertex's neighbourhood in rings: itself, the ends of its edges, and the rest.

const SVG = "http://www.w3.org/2000/svg";
const MOST_DRAWN = 30, MOST_UPRIGHT = 14, MOST_EDGE_LABELS = 20, LONGEST_NAME = 22;

function shape(name, attributes, ...children) {
  const element = document.createElementNS(SVG, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

function short(text) {
  const letters = [...text];
  if (letters.length <= LONGEST_NAME) return text;
  return `${letters.slice(0, 8).join("")}…${letters.slice(9 - LONGEST_NAME).join("")}`;
}

// Each vertex hangs on one nearer the centre, and each branch gets an angle to suit its leaves.
function layOut(vertices, edges) {
  const nodes = new Map(vertices.map((vertex) => [vertex.id, {vertex, children: []}]));
  const [root] = nodes.values();
  root.depth = 0;
  const hang = (node, parent) => {
    if (node.depth !== undefined) return;
    node.depth = parent.depth + 1;
    parent.children.push(node);
  };
  for (const depth of [0, 1]) {
    for (const {src, dst} of edges) {
      const [one, other] = [nodes.get(src), nodes.get(dst)];
      if (one.depth === depth) hang(other, one);
      if (other.depth === depth) hang(one, other);
    }
  }
  for (const node of nodes.values()) hang(node, root);
  const leaves = (node) => node.children.reduce((sum, child) => sum + leaves(child), 0) || 1;
  const radii = root.children.some((node) => node.children.length) ? [0, 105, 205] : [0, 150];
  const place = (node, start, span) => {
    const angle = start + span / 2;
    node.x = 1.15 * radii[node.depth] * Math.cos(angle);
    node.y = 0.85 * radii[node.depth] * Math.sin(angle);
    const fan = node === root ? span : Math.min(span, 2.4);
    let next = angle - fan / 2;
    for (const child of node.children) {
      const share = (fan * leaves(child)) / leaves(node);
      place(child, next, share);
      next += share;
    }
  };
  place(root, -Math.PI / 4 - (Math.PI * leaves(root.children[0] ?? root)) / leaves(root), 2 * Math.PI);
  return nodes;
}

function arrow(from, to, label, isDeduced) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const gap = (to.depth ? 12 : 18) / Math.hypot(dx, dy);
  const ends = {x1: from.x, y1: from.y, x2: to.x - dx * gap, y2: to.y - dy * gap};
  const middle = {x: from.x + dx / 2, y: from.y + dy / 2 + 4, "text-anchor": "middle"};
  return [
    shape("line", {...ends, class: isDeduced ? "deduced" : "", "marker-end": "url(#tip)"}),
    shape("text", {...middle, class: "quiet"}, short(label)),
  ];
}

function dot({vertex, x, y, depth, children}, isCrowded, linkTo, plain) {
  const marks = {violated: vertex.violations, fixed: vertex.fixes, absent: !vertex.exists};
  const radius = depth ? 9 : 14;
  let name = {x, y: y + (y < 0 ? -radius - 7 : radius + 15), "text-anchor": "middle"};
  if (depth && !children.length && (isCrowded || Math.abs(x) > 0.45 * Math.abs(y))) {
    name = {x: x + (x > 0 ? 14 : -14), y: y + 4, "text-anchor": x > 0 ? "start" : "end"};
    if (isCrowded) name.transform = `rotate(${(Math.atan(y / x) * 180) / Math.PI} ${x} ${y})`;
  }
  return shape(
    "a",
    {href: linkTo(vertex.id)},
    shape("title", {}, plain(vertex.labels.length ? `${vertex.id} (${vertex.labels.join(", ")})` : vertex.id)),
    shape("circle", {cx: x, cy: y, r: radius, class: Object.keys(marks).filter((m) => marks[m]).join(" ")}),
    shape("text", name, plain(short(vertex.id))),
  );
}

/** Returns whether all of the neighbourhood was drawn. `svg` must be visible. */
export function draw(svg, found, linkTo, plain) {
  const [centre, ...others] = found.vertices;
  const partners = found.violations.flatMap((v) => v.disagreeing.flatMap((p) => Object.values(p.match)));
  const interest = (v) => 2 * partners.includes(v.id) + (v.violations + v.fixes > 0);
  const kept = new Set(others.slice().sort((a, b) => interest(b) - interest(a)).slice(0, MOST_DRAWN));
  const vertices = [centre, ...others.filter((vertex) => kept.has(vertex))];
  const ids = new Set(vertices.map((vertex) => vertex.id));
  const all = [...found.edges, ...found.deduced.map(({edge}) => ({...edge, isDeduced: true}))];
  const edges = all.filter((e) => e.src !== e.dst && ids.has(e.src) && ids.has(e.dst));
  const nodes = layOut(vertices, edges);
  const arrows = edges.map((edge) => arrow(nodes.get(edge.src), nodes.get(edge.dst), plain(edge.label), edge.isDeduced));
  const tip = {id: "tip", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 8, markerHeight: 8, orient: "auto"};
  svg.replaceChildren(
    shape("marker", tip, shape("path", {d: "M0 0L8 4L0 8z"})),
    ...arrows.map(([line]) => line),
    ...(edges.length > MOST_EDGE_LABELS ? [] : arrows.map(([, label]) => label)),
    ...[...nodes.values()].map((node) => dot(node, nodes.size > MOST_UPRIGHT, linkTo, plain)),
  );
  const box = svg.getBBox();
  const width = Math.max(box.width + 20, 560);
  svg.setAttribute("viewBox", [box.x + (box.width - width) / 2, box.y - 10, width, box.height + 20].join(" "));
  return !found.more_edges && others.length <= MOST_DRAWN;
}
