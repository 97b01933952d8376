// Draws the tablature, with its rhythm below. Places across a bar are percentages, so bars stretch to fill a row.
// Returns each bar's element, and gives each of the song's events its own as `element`.
function drawSheet(sheet, song) {
  const [TOP, GAP] = [30, 15]; // pixels above the highest string, and between strings
  const BOTTOM = TOP + GAP * (song.strings.length - 1);
  const [STEM, BEAM] = [BOTTOM + 11, BOTTOM + 31];
  const RESTS = {
    1: "M-5 0h10v5h-10zM-8 -1h16v1h-16z",
    2: "M-5 0h10v5h-10zM-8 5h16v1h-16z",
    4: "M-2 -9l6 6q-5 3 0 8q-6 -2 -3 5q-8 -7 0 -7l-5 -5q5 -3 2 -7z",
  };
  const y = (fret) => BOTTOM - GAP * fret.string;
  const flags = ({ value }) => Math.max(0, Math.log2(value.kind) - 2);
  const room = (event) => Math.max(event.frets.some(isWide) ? 27 : 18, 7.5 * Math.sqrt(event.end - event.start));
  const isWide = (fret) => fret.is_moved || fret.slide_in || fret.slide_out || fret.slide_to_next;
  const beat = (event) => Math.floor(event.start / song.ticksPerBeat);

  function add(parent, tag, attributes, text) {
    const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text ?? "";
    return element;
  }
  const line = (parent, from, to, y1, y2, kind = "") =>
    add(parent, "line", { x1: `${from}%`, x2: `${to}%`, y1, y2, class: kind });

  function drawRest(at, event) {
    const hooks = Array.from({ length: flags(event) }, (_, n) => `M${4 - 1.5 * n} ${5 * n - 6}q-3 4 -6 3a2 2 0 1 1 1.5 -1.5q2 1 4.5 -2.5z`);
    const d = RESTS[event.value.kind] ?? `M4 -7h1.2l-4.5 16h-1.2z${hooks.join("")}`;
    add(at, "path", { d, class: "solid", transform: `translate(0 ${STEM + 9})` });
  }

  function drawFrets(group, at, event, x, next) {
    for (const fret of event.frets) {
      const level = y(fret);
      const slide = (from, way) => way && add(at, "path", { d: `M${from} ${level + 4 * way}l9 ${-8 * way}` });
      slide(-17, fret.slide_in || fret.slide_from_last);
      slide(8, fret.slide_out);
      if (event.tied_to_next) {
        const box = { x: `${x}%`, y: level + 7, width: `${next - x}%`, height: 5 };
        const tie = add(group, "svg", { ...box, viewBox: "0 0 10 5", preserveAspectRatio: "none" });
        add(tie, "path", { d: "M1 0q4 9 8 0" });
      }
      const text = event.tied_to_last || fret.is_moved ? `(${fret.number})` : fret.number;
      add(at, "text", { y: level, class: event.tied_to_last ? "small" : "fret" }, text);
    }
  }

  // Notes within a beat share their beams. One that cannot has a flag, or a stub towards its neighbour.
  function drawStem(svg, at, event, [before, after], x, next) {
    if (event.value.kind === 1) return add(at, "path", { d: `M-5 ${STEM + 10}a5 3.5 0 1 0 0 -.1z` });
    add(at, "path", { d: `M0 ${event.value.kind === 2 ? BEAM - 9 : STEM}V${BEAM}` });
    const shared = (other) => (other?.frets.length && beat(other) === beat(event) ? flags(other) : 0);
    for (let flag = 0; flag < flags(event); flag++) {
      const level = BEAM - 1.5 - 5 * flag;
      if (shared(after) > flag) line(svg, x, next, level, level, "beam");
      else if (!shared(before) && !shared(after)) add(at, "path", { d: `M0 ${level + 1}q8 -4 6 -11` });
      else if (shared(before) <= flag) add(at, "path", { d: `M0 ${level}h${shared(before) ? -7 : 7}`, class: "beam" });
    }
  }

  return song.bars.map(({ tempo, events }, index) => {
    const bar = sheet.appendChild(Object.assign(document.createElement("div"), { className: "bar" }));
    const margin = index ? 16 : 40;
    const width = events.reduce((sum, event) => sum + room(event), margin);
    bar.style.flex = `${width} 1 ${width}px`;
    const svg = add(bar, "svg", { height: BEAM + 16 });
    add(svg, "text", { x: 3, y: 9, class: "small number" }, `${index + 1}${tempo ? ` · ${tempo} BPM` : ""}`);
    song.strings.forEach((name, string) => {
      line(svg, 0, 100, y({ string }), y({ string }), "string");
      if (!index) add(svg, "text", { x: 11, y: y({ string }), class: "small" }, name);
    });
    for (const x of [0, 100]) line(svg, x, x, TOP, BOTTOM);
    let [x, tripletStart] = [(100 * margin) / width, 0];
    events.forEach((event, place) => {
      const next = x + (100 * room(event)) / width;
      const group = (event.element = add(svg, "g", {}));
      const at = add(group, "svg", { x: `${x}%` });
      add(at, "rect", { x: -10, y: TOP - 10, width: 20, height: BEAM - TOP + 14, rx: 5, class: "mark" });
      drawFrets(group, at, event, x, next);
      if (event.frets.length) drawStem(svg, at, event, [events[place - 1], events[place + 1]], x, next);
      else drawRest(at, event);
      if (event.value.is_dotted) add(at, "circle", { cx: 8, cy: STEM + 6, r: 1.6 });
      if (event.start % song.ticksPerBeat === 0) tripletStart = x;
      if (event.value.is_triplet && event.end % song.ticksPerBeat === 0) {
        line(svg, tripletStart, x, BEAM + 9, BEAM + 9, "string");
        add(svg, "text", { x: `${(tripletStart + x) / 2}%`, y: BEAM + 9, class: "small" }, 3);
      }
      x = next;
    });
    return bar;
  });
}
