// Draws only the rows that are in view, so the length of the run does not matter.

const ROW = 24;
const GUTTER = 84;
const LANES_HEIGHT = 44;
const NARROWEST_LANE = 130;
const CHARACTER = 6.7;

/**
 * @param {string} tag @param {Record<string, string | number>} attributes @param {string} [text]
 * @returns {SVGElement}
 */
function shape(tag, attributes, text) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  if (text !== undefined) made.textContent = text;
  return made;
}

/**
 * A line with a head, which stops short of the dot that it points at.
 * @param {[number, number]} from @param {[number, number]} to @param {string} style @returns {SVGElement[]}
 */
function arrow([x1, y1], [x2, y2], style) {
  const bend = x1 === x2 ? [x1 - Math.min(40, 14 + (y2 - y1) / 8), Math.max((y1 + y2) / 2, y2 - 40)] : [x1, y1];
  const angle = Math.atan2(y2 - bend[1], x2 - bend[0]);
  const [x, y] = [x2 - 5 * Math.cos(angle), y2 - 5 * Math.sin(angle)];
  const transform = `translate(${x} ${y}) rotate(${(angle * 180) / Math.PI})`;
  return [
    shape("path", { class: `arrow ${style}`, d: `M${x1} ${y1}Q${bend[0]} ${bend[1]} ${x} ${y}` }),
    shape("path", { class: "head", d: "M0 0L-7 -3L-7 3Z", transform }),
  ];
}

/** @param {Run} run @param {View} view */
function drawDiagram(run, view) {
  const scroller = byId("scroller");
  const lanes = run.lanes.filter((lane) => !view.hiddenLocations.has(lane.name));
  const width = Math.max(scroller.clientWidth, GUTTER + lanes.length * NARROWEST_LANE);
  const height = Math.max(0, scroller.clientHeight - LANES_HEIGHT);
  const laneWidth = (width - GUTTER) / Math.max(1, lanes.length);
  const xs = new Map(lanes.map((lane, index) => [lane.name, GUTTER + 16 + index * laneWidth]));
  byId("extent").style.cssText = `width:${width}px;height:${LANES_HEIGHT + (view.rows.length + 1) * ROW}px`;
  /** @param {number} step */
  const yOf = (step) => (view.rank[step] + 0.75) * ROW - scroller.scrollTop;

  byId("lanes").replaceChildren(
    ...lanes.map(({ name, runs }) => {
      const label = runs ?? "external";
      const heading = element("div", "lane", element("b", "", name), element("small", "", label));
      heading.style.cssText = `left:${xs.get(name) - 8}px;width:${laneWidth - 10}px`;
      heading.title = label;
      return heading;
    }),
  );
  const [backdrop, lines, labels] = [[], [], []];
  for (const [name, x] of xs) {
    const crash = run.crashes.get(name);
    const end = crash === undefined ? height : yOf(Math.min(crash, run.steps.length + 1));
    const y = Math.max(0, Math.min(height, end));
    lines.push(shape("line", { class: "life", x1: x, x2: x, y1: 0, y2: y }));
    lines.push(shape("line", { class: "life down", x1: x, x2: x, y1: y, y2: height }));
    if (y === end && crash !== undefined) labels.push(shape("text", { class: "mark", x, y: y + 5 }, "✕"));
  }

  const first = Math.max(0, Math.floor(scroller.scrollTop / ROW) - 1);
  for (const step of view.rows.slice(first, first + Math.ceil(height / ROW) + 2)) {
    const [x, y, isChosen] = [xs.get(step.at), yOf(step.number), step === view.chosen];
    const isMarked = run.marked.has(step.number) || step.faulted;
    const row = `row${isMarked ? " marked" : ""}${isChosen ? " chosen" : ""}`;
    backdrop.push(shape("rect", { class: row, "data-step": step.number, x: 0, y: y - ROW / 2, width, height: ROW }));

    const dimmed = view.chosen && !view.past[step.number] && !isMarked ? "unrelated" : "";
    /** @param {string} header @param {SVGElement[]} shapes */
    const group = (header, ...shapes) => {
      const made = shape("g", { class: dimmed });
      made.style.setProperty("--hue", run.colours.get(header) ?? "gray");
      made.append(...shapes);
      return made;
    };
    const own = isChosen ? "own" : "";
    if (step.cause > 0 && xs.has(step.from)) {
      lines.push(group(step.header, ...arrow([xs.get(step.from), yOf(step.cause) - (view.isShown(step.cause) ? 0 : ROW / 2)], [x, y], own)));
    } else {
      lines.push(group(step.header, ...arrow([x - 26, y - 9], [x, y], `outside ${own}`)));
    }
    const outward = step.outputs.filter(({ to }) => xs.has(to) && run.externals.has(to));
    const limit = outward.reduce((least, { to }) => (xs.get(to) > x ? Math.min(least, xs.get(to) - 14) : least), width);
    const label = fitted(caption(step.header, step.body), limit - x);
    for (const [to, [{ header, body }, ...more]] of Map.groupBy(outward, ({ to }) => to)) {
      // An arrow to the right starts after the step's own label.
      const start = xs.get(to) > x ? Math.min(x + 13 + CHARACTER * label.length, xs.get(to) - 14) : x;
      lines.push(group(header, ...arrow([start, y], [xs.get(to), y], own)));
      const copies = more.length > 0 ? `${more.length + 1}× ` : "";
      labels.push(group(header, ...dot(xs.get(to), y, fitted(copies + caption(header, body), width - xs.get(to)))));
    }
    labels.push(group(step.header, ...dot(x, y, label)));
    labels.push(group("", shape("text", { class: "number", x: GUTTER - 30, y: y + 4 }, String(step.number))));
    if (isMarked) labels.push(shape("text", { class: "mark", x: GUTTER - 20, y: y + 5 }, "!"));
  }
  const diagram = byId("diagram");
  diagram.setAttribute("width", String(width));
  diagram.setAttribute("height", String(height));
  diagram.replaceChildren(...backdrop, ...lines, ...labels);
}

/** The last word of a header is enough beside its colour. @param {string} header @param {string} body */
function caption(header, body) {
  return `${header.split(" ").pop()} ${body}`;
}

/** @param {string} text @param {number} pixels @returns {string} */
function fitted(text, pixels) {
  const room = Math.max(4, Math.min(48, Math.floor((pixels - 16) / CHARACTER)));
  return text.length > room ? text.slice(0, room - 1) + "…" : text;
}

/** @param {number} x @param {number} y @param {string} label @returns {SVGElement[]} */
function dot(x, y, label) {
  return [shape("circle", { class: "dot", cx: x, cy: y, r: 4.5 }), shape("text", { x: x + 9, y: y + 4 }, label)];
}
