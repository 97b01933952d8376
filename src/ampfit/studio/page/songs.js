// Songs: drop one for its practice page, stems and notation.
import { get, upload } from "./api.js";
import { attempt, fault, fill, h, hero } from "./dom.js";
import { dropZone, takesDrops, withoutStrays } from "./drop.js";
import { jobList, refreshJobs } from "./jobs.js";

const STEMS = [[/^bass\.w/, "The bass alone"], [/^no_bass\.w/, "The song without it"]];
const NOTATION = [[/\.gp5$/, "Guitar Pro"], [/\.musicxml$/, "MusicXML"], [/\.mid$/, "MIDI"], [/\.txt$/, "Text tab"]];

function songCard({ name, files }) {
  const links = (title, kinds) => {
    const found = kinds.flatMap(([pattern, label]) => files.filter((file) => pattern.test(file.name)).map((file) => h("a", { href: file.url, download: file.name }, label)));
    return found.length > 0 && [h("dt", {}, title), h("dd.row", {}, found)];
  };
  const page = files.find((file) => file.name.endsWith(".html"));
  return h("div.card.song", {},
    h("div.spread", {}, h("h3", {}, h("bdi", {}, name)), page && h("a.button.primary", { href: page.url, target: "_blank", rel: "noopener" }, "Practise")),
    h("dl.facts", {}, links("Stems", STEMS), links("Notation", NOTATION)));
}

export async function songs(view, left) {
  const [status, trouble, list] = [h("div"), h("div"), h("div")];
  const show = async () => {
    const all = await get("/songs");
    fill(list, all.map(songCard), !all.length && h("p.empty", {}, "Finished songs are kept here."));
  };
  const add = async (files) => {
    fill(trouble);
    for (const { file } of withoutStrays(files, /^(audio(?!.*(mpegurl|scpls))|video)\/|\.(ape|wv|wma|caf|mkv)$/i)) {
      await attempt(status, `Copying ${file.name}…`, () => upload("/songs", file).then(refreshJobs, (error) => trouble.append(fault(error))));
    }
  };
  const unfinished = (jobs) => jobs.filter((job) => job.work.kind === "song" && (job.state !== "done" || job.made.lines.length));
  takesDrops(view, add).append(
    hero("Learn a song's bass line.",
      h("p.summary", {}, "You get a page to practise with, the bass alone, the song without it, and the line as tab and notation."),
      dropZone("Drop a song here", "Any audio or video file, up to 2 GB. It stays on this computer.", "Choose songs", add, { kind: "primary" }), status, trouble),
    h("div.page", {}, jobList(unfinished, left, () => attempt(trouble, "", show)), list));
  await show();
}
