// Prints what alphaTab reads from each Guitar Pro or MusicXML file that is named, as a line of JSON.
import { readFileSync } from "node:fs";
import { importer } from "@coderline/alphatab";

for (const path of process.argv.slice(2)) {
  const score = importer.ScoreLoader.loadScoreFromBytes(new Uint8Array(readFileSync(path)));
  const [track] = score.tracks;
  const staves = track.staves.map((staff) =>
    staff.bars.map((bar) =>
      bar.voices.flatMap((voice) => voice.beats).filter((beat) => !beat.isEmpty).map((beat) => ({
        beats: beat.playbackDuration / 960,
        notes: beat.notes.map((note) => ({
          pitch: note.realValue,
          place: [note.string - 1, note.fret],
          tied: note.isTieDestination,
          inBrackets: note.isGhost,
          slides: [note.slideInType, note.slideOutType].map(Boolean),
        })),
      }))));
  console.log(JSON.stringify({
    title: score.title.replaceAll("\u00a0", " "),
    program: track.playbackInfo.program,
    tuning: track.staves.at(-1).tuning.toReversed(),
    sharps: track.staves[0].bars[0].keySignature,
    tempos: score.masterBars.map((bar) => bar.tempoAutomations.at(-1)?.value ?? null),
    barBeats: score.masterBars.map((bar) => bar.calculateDuration() / 960),
    staves,
  }));
}
