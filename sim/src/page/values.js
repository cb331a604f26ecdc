// The states of a run are a graph in which equal values are one part.

/** @typedef {string | [string, number[]]} Part A word, or a kind and the positions of its own parts. */
/** @typedef {{sign: "added" | "removed" | "", text: string}} Difference */

/** About how many characters of one value are shown, and how many differences. */
const WIDEST_VALUE = 1500;
const MOST_DIFFERENCES = 12;

class Values {
  /** @param {string[]} lines Each is a JSON array of `width` parts. @param {number} width */
  constructor(lines, width) {
    this.lines = lines;
    this.width = width;
    /** @type {Part[][]} */
    this.parsed = new Array(lines.length);
  }

  /** @param {number} id @returns {Part} */
  part(id) {
    const line = Math.floor(id / this.width);
    return (this.parsed[line] ??= JSON.parse(this.lines[line]))[id % this.width];
  }

  /** @param {number} id @returns {string} */
  kind(id) {
    const part = this.part(id);
    return typeof part === "string" ? (part === "[]" ? "cell" : "word") : part[0];
  }

  /** The items of a tuple, a list or a collection. @param {number} id @returns {Generator<number>} */
  *items(id) {
    const kind = this.kind(id);
    if (kind === "tuple" || kind === "cell") {
      for (let part; Array.isArray((part = this.part(id))) && part[0] === kind; id = part[1][1]) yield part[1][0];
      if (kind === "tuple") yield id;
      return;
    }
    for (const inner of /** @type {number[]} */ (this.part(id)[1])) {
      if (this.kind(inner) === "run") yield* this.items(inner);
      else yield inner;
    }
  }

  /** As EventML writes it. @param {number} id @param {number} room @returns {string} */
  show(id, room = WIDEST_VALUE) {
    const part = this.part(id);
    if (typeof part === "string") return part.length > WIDEST_VALUE ? part.slice(0, WIDEST_VALUE) + "…" : part;
    if (room <= 0) return "…";
    const [open, between, close] = {
      tuple: ["(", ", ", ")"],
      cell: ["[", "; ", "]"],
      collection: ["{", "; ", "}"],
      entry: ["", " ↦ ", ""],
    }[part[0]] ?? [part[0] + " ", "", ""];
    const shown = [];
    for (const item of this.items(id)) {
      shown.push(room > 0 ? this.show(item, room - 4) : "…");
      if (room <= 0) break;
      room -= shown[shown.length - 1].length + between.length;
    }
    return open + shown.join(between) + close;
  }

  /** What `before` has lost and gained on becoming `after`. @param {number} before @param {number} after @returns {Difference[]} */
  differences(before, after, depth = 0) {
    if (before === after) return [];
    const kind = this.kind(before);
    if (kind === this.kind(after) && ["tuple", "cell", "collection"].includes(kind) && depth < 20) {
      const [old, now] = [[...this.items(before)], [...this.items(after)]];
      if (kind === "tuple" && old.length === now.length) {
        return old.flatMap((item, index) => this.differences(item, now[index], depth + 1));
      }
      const found = [...this.surplus(old, now, "removed"), ...this.surplus(now, old, "added")];
      if (kind !== "tuple" && found.length > 0) return found;
    }
    return [{ sign: "", text: `${this.show(before, 200)} → ${this.show(after, 200)}` }];
  }

  /** @param {number[]} items @param {number[]} others @param {"added" | "removed"} sign @returns {Difference[]} */
  surplus(items, others, sign) {
    /** @type {Map<number, number>} */
    const counts = new Map();
    for (const item of others) counts.set(item, (counts.get(item) ?? 0) + 1);
    const extra = items.filter((item) => counts.set(item, (counts.get(item) ?? 0) - 1).get(item) < 0);
    const prefix = sign === "added" ? "+ " : "− ";
    const texts = extra.slice(0, MOST_DIFFERENCES).map((item) => this.show(item, 300));
    if (extra.length > texts.length) texts.push(`and ${extra.length - texts.length} more`);
    return texts.map((text) => ({ sign, text: prefix + text }));
  }
}

