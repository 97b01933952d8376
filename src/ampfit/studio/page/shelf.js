// Every capture and imported model: find one, rename or remove it, or pick several for a rig or a pack.
import { address, get, post, upload } from "./api.js";
import { attempt, button, fault, fill, form, h, hero, waiting } from "./dom.js";
import { chooser, takesDrops, withoutStrays } from "./drop.js";
import { TITLES, jobList, onAnyDone, refreshJobs } from "./jobs.js";

export async function shelf(view, left) {
  const [status, trouble, list, bar, bin] = [h("div"), h("div"), h("div", {}, waiting("Looking along the shelf…")), h("div.picked"), h("div")];
  const search = h("input", { type: "search", placeholder: "Search names, gear and notes", "aria-label": "Search the shelf", oninput: () => attempt(trouble, "", show) });
  const picked = new Set(); // in the order of picking, which is the chain's

  async function show() {
    const words = search.value;
    const { items, packs, removed } = await get(address`/shelf?search=${words}`);
    if (words !== search.value) return;
    const empty = words
      ? h("p.empty", {}, "Nothing on the shelf matches that.")
      : h("div.empty", {}, h("p", {}, "The shelf is empty. Capture your gear, or drop a .nam file or a cabinet IR here."), h("div.row", {}, h("a.button.primary", { href: "#/new" }, "Make a capture")));
    fill(list, items.length ? h("ul.card.shelf", {}, items.map(row)) : empty);
    const restore = (item) => h("li.spread", {}, h("bdi", {}, item.name), h("button.quiet", { type: "button", "aria-label": `Bring back ${item.name}`, onclick: () => tidy("restore", item) }, "Bring back"));
    const saved = packs.map((file) => h("a", { href: file.url, download: file.name }, h("bdi", {}, file.name)));
    fill(bin, packs.length > 0 && h("div.card.row", {}, h("b", {}, "Packs"), saved), removed.length > 0 && h("details.card.bin", {}, h("summary", {}, `Removed (${removed.length})`), h("ul", {}, removed.map(restore))));
  }

  function showPicked() {
    const to = (page) => `#/${page}/${[...picked].map(encodeURIComponent).join("/")}`;
    fill(bar, picked.size > 0 && h("div.spread", {}, h("span", {}, [...picked].map((name, n) => [n > 0 && ", ", h("bdi", {}, name)])),
      h("div.row", {}, h("a.button.primary", { href: to("rig") }, picked.size > 1 ? "Chain or blend" : "Play or bake"), h("a.button", { href: to("pack") }, "Make a pack"))));
  }

  function tidy(action, item, newName = "") {
    return attempt(status, `${TITLES[action]} ${item.name}…`, async () => {
      const { job } = await post("/shelf/tidy", { action, name: item.name, of: item.kind, new_name: newName });
      picked.delete(item.name);
      showPicked();
      await (job ? refreshJobs() : show());
      const undo = !job && action === "remove" && button("Undo", () => tidy("restore", item));
      fill(status, undo && h("div.card.spread", { role: "status" }, h("span", {}, "Removed ", h("bdi", {}, item.name), ". Nothing was deleted."), undo));
      (undo || search).focus({ preventScroll: true });
    });
  }

  function row(item) {
    const isCapture = item.kind === "capture";
    const pick = h("input", { type: "checkbox", checked: picked.has(item.name), disabled: !item.is_playable, "aria-label": `Pick ${item.name}`, onchange: () => {
      picked[pick.checked ? "add" : "delete"](item.name);
      showPicked();
    } });
    const action = (label, onclick) => h("button.quiet", { type: "button", "aria-label": `${label} ${item.name}`, onclick }, label);
    const kind = isCapture ? item.verdict.replace(/^is /, "") : item.is_response ? "impulse response" : `${item.file.name.replace(/.*\./, ".")} file`;
    const date = item.date && new Date(item.date).toLocaleDateString(undefined, { day: "numeric", month: "short", year: "numeric" });
    const element = h("li", {}, pick,
      h("div", {},
        h("a", { href: isCapture ? address`#/capture/${item.name}` : address`#/rig/${item.name}` }, h("bdi", {}, item.name)),
        h("span.tag", { "data-grade": item.grade }, kind),
        h("small", {}, [...item.about, item.esr && `error ${item.esr}`, date].filter(Boolean).join(" · "))),
      h("span", {},
        item.file && h("a.quiet", { href: item.file.url, download: item.file.name, "aria-label": `Download ${item.file.name}` }, "Download"),
        action("Rename", () => rename(element, item)), action("Remove", () => tidy("remove", item))));
    return element;
  }

  function rename(element, item) {
    const name = h("input", { value: item.name, required: true, maxLength: 60, "aria-label": `New name for ${item.name}` });
    const cancel = () => {
      editor.replaceWith(element);
      element.querySelector("button").focus();
    };
    const editor = h("li", {},
      form(() => (name.value === item.name ? cancel() : tidy("rename", item, name.value)), h("div.row", {}, name, h("button.button.primary", {}, "Save"), button("Cancel", cancel))));
    editor.addEventListener("keydown", ({ key }) => key === "Escape" && cancel());
    element.replaceWith(editor);
    name.select();
    name.focus();
  }

  async function add(files) {
    fill(trouble);
    for (const { file } of withoutStrays(files, /\.(nam|aidax|json|wav|aiff?|flac)$/i)) {
      await attempt(status, `Copying ${file.name}…`, () => upload("/shelf", file).catch((error) => trouble.append(fault(error))));
    }
    await attempt(status, "", show);
  }

  const queued = jobList((jobs) => jobs.filter((job) => job.work.kind === "tidy" && job.state !== "done"), left);
  onAnyDone(() => attempt(trouble, "", show), left);
  takesDrops(view, add).append(
    hero("Your shelf.", h("p.summary", {}, "Tick some to chain, blend or pack them."), h("div.row.search", {}, search, chooser("Add a model or an IR", add))),
    h("div.page", {}, h("div.notice", {}, status), trouble, queued, list, bin, bar));
  await show();
}
