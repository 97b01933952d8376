// Files that are dropped or chosen. Each comes as {file, path}, where the path has the dropped folders' names.
import { button, h } from "./dom.js";

async function filesBelow(entry) {
  if (entry.isFile) return [{ file: await new Promise((...ends) => entry.file(...ends)), path: entry.fullPath.slice(1) }];
  const reader = entry.createReader();
  const found = [];
  for (let batch; (batch = await new Promise((...ends) => reader.readEntries(...ends))).length; ) {
    for (const child of batch) found.push(...(await filesBelow(child)));
  }
  return found;
}

const named = (file) => ({ file, path: file.webkitRelativePath || file.name });

// Of a dropped folder, only the files that `pattern` finds by type or name, unless there are none: then each says why not.
export function withoutStrays(files, pattern) {
  const shown = files.filter(({ file }) => !file.name.startsWith("."));
  const wanted = shown.filter(({ file, path }) => !path.includes("/") || pattern.test(`${file.type} ${file.name}`));
  return wanted.length ? wanted : shown;
}

export function takesDrops(element, onFiles) {
  element.ondragover = (event) => {
    event.preventDefault();
    element.classList.add("over");
  };
  element.ondragleave = () => element.classList.remove("over");
  element.ondrop = async (event) => {
    event.preventDefault();
    event.stopPropagation();
    document.querySelectorAll(".over").forEach((zone) => zone.classList.remove("over"));
    const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
    const found = items.map((item) => {
      const entry = item.webkitGetAsEntry();
      return entry ? filesBelow(entry) : [named(item.getAsFile())];
    });
    const files = (await Promise.all(found)).flat();
    if (files.length) onFiles(files);
  };
  return element;
}

export function chooser(label, onFiles, { folder = false, many = true, kind = "" } = {}) {
  const input = h("input", { type: "file", multiple: many, webkitdirectory: folder, hidden: true });
  input.onchange = () => {
    const files = [...input.files].map(named);
    input.value = "";
    if (files.length) onFiles(files);
  };
  return [button(label, () => input.click(), kind), input];
}

export function dropZone(title, hint, label, onFiles, options) {
  return takesDrops(h("div.drop", {}, h("b", {}, title), h("small", {}, hint), h("div.row", {}, chooser(label, onFiles, options))), onFiles);
}
