// The table of settings, a row for each wet file. It edits `table` in place, and calls `onchange` after each edit.
import { button, fill, h, select } from "./dom.js";

export function settingsTable(table, dryFiles, onchange) {
  const element = h("table.settings-table");
  const cell = (list, index, label) =>
    h("input", { value: list[index], "aria-label": label, onchange: ({ target }) => {
      list[index] = target.value.trim();
      onchange();
    } });
  const reshape = (edit) => {
    [table.knobs, ...table.rows.map((row) => row.values)].forEach(edit);
    draw();
    onchange();
  };

  function draw() {
    const hasChoice = dryFiles.length > 1;
    const knob = (name, n) => h("th", { scope: "col" }, h("div", {}, cell(table.knobs, n, `Name of knob ${n + 1}`),
      table.knobs.length > 1 && h("button.quiet", { type: "button", "aria-label": `Remove the knob ${name}`, onclick: () => reshape((list) => list.splice(n, 1)) }, "×")));
    const dry = (row) => select(dryFiles.map((name) => [name, name]), { value: row.dry, "aria-label": `Dry file of ${row.wet}`, onchange: ({ target }) => {
      row.dry = target.value;
      onchange();
    } });
    fill(element,
      h("thead", {}, h("tr", {}, h("th", { scope: "col" }, "Wet file"), hasChoice && h("th", { scope: "col" }, "Dry file"), table.knobs.map(knob))),
      h("tbody", {}, table.rows.map((row) => h("tr", {}, h("th", { scope: "row" }, h("bdi", {}, row.wet)), hasChoice && h("td", {}, dry(row)),
        table.knobs.map((name, n) => h("td", {}, cell(row.values, n, `${name} in ${row.wet}`)))))));
  }

  draw();
  const add = () => reshape((list) => list.push(list === table.knobs ? `knob${list.length + 1}` : ""));
  return [
    h("p.note", {}, "Check these against your notes, and correct any that are wrong. Write numbers, clock positions such as 2:30, or a switch's words."),
    h("div.scroll", {}, element),
    h("div.row", {}, button("Add a knob", add)),
  ];
}
