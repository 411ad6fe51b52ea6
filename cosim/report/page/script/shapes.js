// Making elements, and the outlines of the marks. A point is [x, y] on the screen.
const road = element("road");

function add(parent, name, attributes = {}) {
  const node = document.createElementNS(road.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) {
    node.setAttribute(key, value);
  }
  return parent.appendChild(node);
}

function addText(parent, text, attributes) {
  add(parent, "text", attributes).textContent = text;
}

// Writing the same text again would make a screen reader repeat it.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Replaces the body of a table. `rows` are lists of texts.
function fillTable(table, rows) {
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const texts of rows) {
    const line = body.insertRow();
    for (const text of texts) line.insertCell().textContent = text;
  }
}

function distanceBetween(one, other) {
  return Math.hypot(one[0] - other[0], one[1] - other[1]);
}

function circle([x, y], radius) {
  const half = `a${radius},${radius} 0 1,0`;
  return `M${x - radius},${y}${half} ${2 * radius},0${half} ${-2 * radius},0`;
}

// These three lie around the origin, and look about equally large at one `size`.
function dot(size) {
  return circle([0, 0], 0.8 * size);
}

function triangle(size) {
  return `M0,${-1.3 * size}L${1.2 * size},${size}H${-1.2 * size}Z`;
}

function square(size) {
  return `M${-size},${-size}H${size}V${size}H${-size}Z`;
}

// Each shape of a table of `lengths`, `x` and `y`: its `path`, and its first point.
function shapesOf(table) {
  const shapes = [];
  let first = 0;
  for (const length of table?.lengths ?? []) {
    const points = [];
    for (let at = first; at < first + length; at++) {
      points.push(`${table.x[at]},${table.y[at]}`);
    }
    shapes.push({ path: `M${points.join(" ")}`, x: table.x[first], y: table.y[first] });
    first += length;
  }
  return shapes;
}
