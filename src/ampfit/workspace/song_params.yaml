# What `dvc repro` trains: every song model on every data set.
format_version: 2

# A data set is songs with the notes of one instrument. Yours looks like one of these:
#
#   slakh: {slakh: data/slakh2100_flac_redux}
#   band: {audio: data/mixes, stems: data/bass, midi: data/midi}    # audio, stems or both
#   rendered: {midi: data/midi, soundfont: data/FluidR3_GM.sf2, seconds: 30}
#
# This one needs no outside data: ampfit composes it, and plays it on its own instruments.
datasets:
  composed:
    composed: 30
    instrument: bass # or guitar

# A song model is a name and its settings, over a preset from conf/model/.
song_models:
  harmonic:
    model: {preset: harmonic, hears: mix} # or part, or separated
    training: {steps: 200} # a first look
  mask:
    model: {preset: mask}
    training: {steps: 100}
  shipped: [model=shipped_transcriber]

split:
  validation_fraction: 0.2
  test_fraction: 0.2

training:
  seed: 0
