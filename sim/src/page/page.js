// Reads the data, and keeps the filters, the diagram and the details in step.
//
// A step is stored as [at, from, header, body, cause, time, faulted, outputs, changes], and an output as
// [to, header, body, delay]. Those that are text are positions in `about.texts`. A change to a state
// machine is [0, machine, name] when it starts, [1, machine, part] for a new value and [2, machine] when it halts.

/** @typedef {{to: string, header: string, body: string, delay: string}} Output */
/**
 * @typedef {{number: number, at: string, from: string, header: string, body: string, cause: number,
 *   time: number | null, faulted: boolean, outputs: Output[], changes: number[][]}} Step
 */
/** @typedef {{trouble: string, step: number, at: string | null, text: string}} Mark */
/** @typedef {{name: string, value?: number}} Machine */

const [STARTED, BECAME] = [0, 1];
/** The longest list in the side panel. */
const LONGEST = 200;

/** @param {string} id @returns {HTMLElement} */
function byId(id) {
  return document.getElementById(id);
}

/** @param {string} tag @param {string} style @param {...(Node | string)} children @returns {HTMLElement} */
function element(tag, style, ...children) {
  const made = document.createElement(tag);
  made.className = style;
  made.append(...children);
  return made;
}

/** @template T @param {T[]} items @param {(item: T) => HTMLElement | HTMLElement[]} make @returns {HTMLElement[]} */
function listed(items, make) {
  const more = items.length > LONGEST ? [element("p", "faint", `and ${items.length - LONGEST} more`)] : [];
  return [...items.slice(0, LONGEST).flatMap(make), ...more];
}

class Run {
  /** @param {{about: any, steps: any[][]}} data @param {string[]} parts */
  constructor({ about, steps }, parts) {
    this.about = about;
    this.values = new Values(parts, about.parts_in_a_line);
    /** @type {string[]} */
    const texts = about.texts;
    /** @type {Step[]} */
    this.steps = steps.map(([at, from, header, body, cause, time, faulted, outputs, changes], index) => ({
      number: index + 1,
      at: texts[at],
      from: texts[from],
      header: texts[header],
      body: texts[body],
      cause,
      time,
      faulted: faulted === 1,
      outputs: outputs.map(([to, header, body, delay]) => ({ to: texts[to], header: texts[header], body: texts[body], delay: texts[delay] })),
      changes,
    }));
    /** @type {{name: string, runs: string | null}[]} */
    this.lanes = about.lanes;
    const named = new Set(this.lanes.map((lane) => lane.name));
    for (const name of new Set(this.steps.map((step) => step.at))) {
      if (!named.has(name)) this.lanes.push({ name, runs: "" });
    }
    this.externals = new Set(this.lanes.filter((lane) => lane.runs === null).map((lane) => lane.name));
    /** @type {Set<string>} */
    const headers = new Set();
    for (const step of this.steps) for (const header of this.headersOf(step)) headers.add(header);
    /** @type {Map<string, string>} */
    this.colours = new Map([...headers].sort().map((header, index) => [header, `oklch(0.6 0.15 ${(250 + index * 137.5) % 360})`]));
    /** @type {Mark[]} */
    this.marks = about.marks.sort((a, b) => a.step - b.step);
    const isCrash = (/** @type {Mark} */ mark) => mark.trouble === "crash";
    this.crashes = new Map(this.marks.filter(isCrash).map((mark) => [mark.at, Math.max(1, mark.step)]));
    this.marked = Map.groupBy(this.marks.filter((mark) => !isCrash(mark)), (mark) => mark.step);
  }

  /** The header of a step's message, and those that it sends to external locations. @param {Step} step */
  headersOf(step) {
    return [step.header, ...step.outputs.filter(({ to }) => this.externals.has(to)).map(({ header }) => header)];
  }

  /** For each step's number, whether it is `chosen` or causally before it. @param {Step} chosen @returns {Uint8Array} */
  pastOf(chosen) {
    const [past, reached] = [new Uint8Array(this.steps.length + 1), new Set([chosen.at])];
    for (let number = chosen.number; number > 0; number--) {
      const step = this.steps[number - 1];
      if (past[number] || reached.has(step.at)) {
        past[number] = past[step.cause] = 1;
        reached.add(step.at);
      }
    }
    past[0] = 0;
    return past;
  }

  /** The machines at its location just before a step. @param {Step} chosen @returns {Map<number, Machine>} */
  machinesBefore(chosen) {
    const machines = new Map();
    for (const step of this.steps) {
      if (step === chosen) break;
      if (step.at === chosen.at) for (const change of step.changes) this.apply(change, machines);
    }
    return machines;
  }

  /** @param {number[]} change @param {Map<number, Machine>} machines */
  apply([what, machine, detail], machines) {
    if (what === STARTED) machines.set(machine, { name: this.about.texts[detail] });
    else if (what === BECAME) machines.get(machine).value = detail;
    else machines.delete(machine);
  }
}

class View {
  /** @param {Run} run */
  constructor(run) {
    this.run = run;
    /** @type {Set<string>} */
    this.hiddenHeaders = new Set();
    /** @type {Set<string>} */
    this.hiddenLocations = new Set();
    /** @type {Step | undefined} */
    this.chosen = undefined;
    this.past = new Uint8Array();
    /** @type {Step[]} */
    this.rows = [];
    /** For each step's number, how many rows come before it. */
    this.rank = new Uint32Array(run.steps.length + 2);
  }

  /** @param {number} number */
  isShown(number) {
    return this.rank[number + 1] > this.rank[number];
  }

  filter() {
    const onlyPast = this.chosen && /** @type {HTMLInputElement} */ (byId("only-past")).checked;
    this.rows = [];
    for (const step of this.run.steps) {
      const isWanted = !this.hiddenHeaders.has(step.header) || this.run.headersOf(step).some((header) => !this.hiddenHeaders.has(header));
      if (isWanted && !this.hiddenLocations.has(step.at) && (!onlyPast || this.past[step.number])) this.rows.push(step);
      this.rank[step.number + 1] = this.rows.length;
    }
    byId("shown").textContent = `${this.rows.length} of ${this.run.about.count} steps`;
    drawDiagram(this.run, this);
    const scroller = byId("scroller");
    const top = this.chosen ? this.rank[this.chosen.number] * ROW - scroller.scrollTop : 0;
    if (top < 0 || top > scroller.clientHeight - LANES_HEIGHT - 2 * ROW) {
      scroller.scrollTop += top - scroller.clientHeight / 2;
      drawDiagram(this.run, this);
    }
  }

  /** @param {number} number */
  choose(number) {
    this.chosen = this.run.steps[Math.max(1, Math.min(number, this.run.steps.length)) - 1];
    if (this.chosen) {
      this.past = this.run.pastOf(this.chosen);
      byId("details").replaceChildren(...this.message(this.chosen), ...this.state(this.chosen));
    }
    this.filter();
  }

  /** @param {string} style @param {string} text @param {number} step */
  link(style, text, step) {
    const button = element("button", style, text);
    button.addEventListener("click", () => this.choose(step));
    return button;
  }

  /** @param {Step} step @returns {HTMLElement[]} */
  message(step) {
    const earlier = this.past.reduce((sum, isPast) => sum + isPast, -1);
    return [
      element("h2", "", `Step ${step.number} at `, element("span", "value", step.at), step.time === null ? "" : `, ${step.time} ms`),
      element("p", "value", `${step.header} ${step.body}`),
      step.cause > 0 ? this.link("link", `Sent by ${step.from} in step ${step.cause}`, step.cause) : element("p", "faint", `An input, from ${step.from}`),
      element("p", "faint", `Its causal past has ${earlier} step${earlier === 1 ? "" : "s"}. The others are dimmed.`),
      ...(step.faulted ? [element("p", "trouble", "It faulted, and had no effect.")] : []),
      element("h2", "", step.outputs.length > 0 ? "Sent" : "Sent nothing"),
      ...listed([...Map.groupBy(step.outputs, ({ header, body, delay }) => `${header} ${body}${delay === "0" ? "" : ` after ${delay} ms`}`)], ([text, copies]) =>
        element("p", "value", text, element("span", "faint", ` to ${copies.map(({ to }) => to).join(" ")}`)),
      ),
    ];
  }

  /** @param {Step} step @returns {HTMLElement[]} */
  state(step) {
    const { about, values } = this.run;
    if (step.number > (about.followed ?? 0)) {
      const why = about.followed === null ? "Only a program in EventML has named states." : `The states were too costly to keep after step ${about.followed}.`;
      return [element("h2", "", "State"), element("p", "faint", why)];
    }
    const machines = this.run.machinesBefore(step);
    /** @type {Map<string, Difference[]>} */
    const changes = new Map();
    // Each mention of a class runs its own copy, and equal copies are shown once.
    for (const change of step.changes) {
      const [what, id, part] = change;
      const { name, value } = machines.get(id) ?? {};
      this.run.apply(change, machines);
      if (what === STARTED) continue;
      /** @type {Difference[]} */
      const found =
        what !== BECAME ? [{ sign: "removed", text: "halted" }]
        : value === undefined ? [{ sign: "added", text: `started as ${values.show(part, 200)}` }]
        : values.differences(value, part);
      const known = changes.get(name) ?? [];
      changes.set(name, [...known, ...found.filter(({ text }) => !known.some((old) => old.text === text))]);
    }
    const distinct = new Map([...machines.values()].map((machine) => [`${machine.value} ${machine.name}`, machine]));
    return [
      element("h2", "", changes.size > 0 ? "Changed" : "Changed nothing"),
      ...listed([...changes], ([name, found]) => [element("p", "machine", name), ...found.map(({ sign, text }) => element("p", `value ${sign}`, text))]),
      element("h2", "", "State afterwards"),
      ...listed([...distinct.values()], ({ name, value }) => [element("p", "machine", name), element("p", "value", values.show(value))]),
    ];
  }

  /** @param {string} id @param {string[]} names @param {Set<string>} hidden @param {Map<string, string>} colours */
  addFilters(id, names, hidden, colours) {
    for (const name of names) {
      const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true, value: name });
      box.addEventListener("change", () => {
        if (box.checked) hidden.delete(name);
        else hidden.add(name);
        this.filter();
      });
      const chip = element("label", "chip", box, name.slice(0, 60) || "(empty)");
      chip.style.setProperty("--hue", colours.get(name) ?? "gray");
      byId(id).append(chip);
    }
  }
}

function openReport() {
  const data = byId("data").textContent.split("\n");
  const run = new Run(JSON.parse(data[0]), data.slice(1));
  const view = new View(run);
  document.title = byId("title").textContent = run.about.title;
  /** @type {string[]} */
  const lines = run.about.lines;
  if (run.about.count > run.steps.length) lines.push(`The diagram shows the first ${run.steps.length} steps.`);
  byId("conclusions").append(...lines.map((line) => element("p", "", line)));
  view.addFilters("headers", [...run.colours.keys()], view.hiddenHeaders, run.colours);
  view.addFilters("locations", run.lanes.map((lane) => lane.name), view.hiddenLocations, new Map());
  if (run.marks.length > 0) {
    const marks = listed(run.marks, (mark) => view.link("trouble", `Step ${mark.step}: ${mark.text}`, mark.step));
    byId("marks").append(element("h2", "", "Marked"), ...marks);
  }
  byId("details").append(element("h2", "", run.steps.length > 0 ? "Choose a step" : "There are no steps"));

  byId("only-past").addEventListener("change", () => view.filter());
  byId("go").addEventListener("change", (event) => view.choose(Math.trunc(Number(/** @type {HTMLInputElement} */ (event.target).value))));
  byId("diagram").addEventListener("click", (event) => {
    const step = /** @type {SVGElement} */ (event.target).dataset.step;
    if (step) view.choose(Number(step));
  });
  byId("scroller").addEventListener("keydown", (event) => {
    if (event.key !== "ArrowDown" && event.key !== "ArrowUp") return;
    event.preventDefault();
    const number = view.chosen?.number ?? 0;
    const next = view.rows[event.key === "ArrowDown" ? view.rank[number + 1] : view.rank[number] - 1];
    if (next) view.choose(next.number);
  });
  byId("scroller").addEventListener("scroll", () => drawDiagram(run, view));
  window.addEventListener("resize", () => drawDiagram(run, view));
  const finding = run.marks.findLast((mark) => mark.trouble === "violation") ?? run.marks.find((mark) => mark.trouble !== "network");
  if (finding) view.choose(finding.step);
  else view.filter();
}

openReport();
